// Throttling and the envelope checks through real MTAs: Postfix by policy service, by milter and by both, and Sendmail.
import assert from 'node:assert/strict';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSendmail,
  startSidecar,
  startUnbound,
  stubsFor,
  waitFor,
} from './harness/index.js';

/** Each way in has clients in its own /24, and their last octet is their part. */
const WAYS = [
  { name: 'Postfix, by policy service', domain: 'example.test', port: 2501, network: '198.18.1' },
  { name: 'Postfix, by milter', domain: 'example.test', port: 2502, network: '198.18.2' },
  { name: 'Postfix, by both', domain: 'example.test', port: 25, network: '198.18.3' },
  { name: 'Sendmail', domain: 'sendmail.test', port: 25, network: '198.18.4' },
];
const PARTS = { plain: 1, busy: 2, inside: 3, listed: 4, nameless: 5, branch: 6 };
/** Real Postfixes that send to 50 recipients, and how many each transaction should carry. */
const BULK = [
  { way: 'through both interfaces', address: '198.51.100.7', port: 25, prefix: 'u', batches: [10, 20, 20] },
  {
    way: 'through the policy service',
    address: '203.0.113.7',
    port: 2501,
    prefix: 'u',
    batches: [10, 20, 20],
  },
  {
    way: 'where Postfix hangs up after 20 refusals',
    address: '198.18.9.7',
    port: 2503,
    prefix: 'v',
    batches: [50],
  },
];

const addressOf = (way, part) => `${way.network}.${PARTS[part]}`;
const everyone = (part) => WAYS.map((way) => addressOf(way, part));
const reversed = (address) => address.split('.').reverse().join('.');
const users = (count, domain, prefix = 'u') =>
  Array.from({ length: count }, (_, index) => `${prefix}${index}@${domain}`);

describeLab('throttling and envelope checks', (lab) => {
  const sites = {};
  let postfix, client, bulkSenders;

  const target = (way, part) => ({
    from: addressOf(way, part),
    to: sites[way.domain].mx[1].addresses[0],
    port: way.port,
  });

  /** `accepted`, or the refusal. */
  async function send(way, part, mail = {}) {
    const recipients = users(1, way.domain);
    const { accepted, replies } = await client.attempt(target(way, part), { recipients, ...mail });
    return accepted ? 'accepted' : replies.at(-1).text;
  }

  async function etrn(way, part, domain) {
    const connection = await client.connect(target(way, part));
    await connection.command('EHLO out.sender.test');
    const { text } = await connection.command(`ETRN ${domain}`);
    await connection.close();
    return text;
  }

  function startStages(site) {
    site.host.writeFile('/etc/mxfallback/aliases', 'sales: root\n');
    const outside = ['plain', 'busy', 'listed', 'nameless', 'branch'];
    return startSidecar(
      site.host,
      site.config({
        gate: { backend: 'smtp', rescue_after: '1s', hold: '1m' },
        allowlist: { addresses: outside.flatMap(everyone), providers: [] },
        local_networks: everyone('inside'),
        limits: { recipients_per_message: 20, messages_per_session: 2 },
        rate: [
          { by: 'client', limit: 3, per: '1h', exempt_recipients: [...users(50, ''), ...users(50, '', 'v')] },
          // Had one of the 50 been counted twice, or a refused one at all, the last would never get in.
          { by: 'client', count: 'recipients', limit: 50, per: '1h', exempt_recipients: users(50, '', 'v') },
        ],
        helo: {},
        sender_domain: { action: 'reject' },
        reverse_name: {},
        dns_lists: { lists: [{ zone: 'list.test' }] },
        local_sender: { files: ['/etc/passwd', 'aliases'] },
        etrn: { allow: [{ clients: everyone('branch'), domains: ['branch.test'] }] },
      }),
    );
  }

  before(async () => {
    for (const domain of ['example.test', 'sendmail.test'])
      sites[domain] = await addSite(lab, { domain, size: 2, ipv6: false });
    const named = [
      ...BULK.map(({ address }) => address),
      ...['plain', 'busy', 'listed', 'inside', 'branch'].flatMap(everyone),
    ];
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      stubs: stubsFor(Object.values(sites)),
      records: [
        ...named.flatMap((address, index) => [
          `${reversed(address)}.in-addr.arpa. PTR out${index}.sender.test.`,
          `out${index}.sender.test. A ${address}`,
        ]),
        ...everyone('listed').map((address) => `${reversed(address)}.list.test. A 127.0.0.2`),
        ...everyone('plain').map((address) => `${reversed(address)}.list.test. A 127.255.255.254`),
        'null.test. MX 0 .',
        'mx-only.test. MX 10 sender.test.',
      ],
      server: ['local-zone: "broken.test." refuse', 'unblock-lan-zones: yes'],
    });
    await Promise.all(Object.values(sites).map(startStages));
    const bulkSender = async ({ address, port }) => {
      const host = await lab.host(`bulk${port}.sender.test`, { addresses: [address], resolver: RESOLVER });
      return startPostfix(host, { main: [`smtp_tcp_port = ${port}`] });
    };
    [postfix, , ...bulkSenders] = await Promise.all([
      startPostfix(sites['example.test'].host, {
        domains: ['example.test'],
        policy: true,
        milter: true,
        main: [
          'relay_domains = branch.test other.test',
          // As docs/checks.md asks of a site that limits recipients.
          'smtpd_soft_error_limit = 1000',
          'smtpd_hard_error_limit = 1000',
        ],
        master: [
          '2501 inet n - n - - smtpd -o smtpd_milters=',
          '2502 inet n - n - - smtpd -o smtpd_recipient_restrictions= -o smtpd_data_restrictions=',
          '2503 inet n - n - - smtpd -o smtpd_hard_error_limit=20',
        ],
      }),
      startSendmail(sites['sendmail.test'].host, {
        domains: ['sendmail.test'],
        milter: true,
        // Without the feature, Sendmail would check the sender's domain before we could.
        mc: ["FEATURE(`accept_unresolvable_domains')dnl", "define(`confPRIVACY_FLAGS', `noetrn')dnl"],
      }),
      ...BULK.map(bulkSender),
    ]);
    client = new SmtpClient(
      await lab.host('out.sender.test', { addresses: Object.keys(PARTS).flatMap(everyone) }),
    );
  });

  for (const way of WAYS) {
    describe(way.name, () => {
      it('admits exactly the rate of messages (2.8)', async () => {
        const mail = { recipients: users(2, way.domain, 'r') };
        for (let count = 0; count < 3; count++) assert.equal(await send(way, 'busy', mail), 'accepted');
        assert.match(await send(way, 'busy', mail), /450 4\.7\.1 .*Too many messages for this client/);
        assert.equal(await send(way, 'plain', mail), 'accepted');
      });

      it('ends a session after its messages, and refuses the recipient past the limit (2.8)', async () => {
        const connection = await client.connect(target(way, 'branch'));
        await connection.command('EHLO out.sender.test');
        // Its own sender, or this would be the return of the message that an earlier test left unfinished.
        const sender = `${way.name.replace(/\W/g, '')}@sender.test`;
        const codes = [];
        for (const count of [21, 1, 1]) {
          await connection.command('RSET');
          await connection.command(`MAIL FROM:<${sender}>`);
          for (const user of users(count, way.domain))
            codes.push((await connection.command(`RCPT TO:<${user}>`)).code);
        }
        await connection.close();
        assert.equal(codes.join(' '), `${'250 '.repeat(20)}452 250 421`);
      });

      it("checks the sender's domain, and lets mail in when DNS fails (2.9)", async () => {
        assert.match(await send(way, 'plain', { sender: 'a@nowhere.test' }), /550 5\.1\.[28] .*has no MX/);
        assert.match(await send(way, 'plain', { sender: 'a@null.test' }), /550 5\.7\.27 .*takes no mail/);
        for (const sender of ['', 'a@mx-only.test', 'a@broken.test'])
          assert.equal(await send(way, 'plain', { sender }), 'accepted', sender);
      });

      it('holds outbound mail to real users (2.10)', async () => {
        const from = (user) => send(way, 'inside', { sender: `${user}@${way.domain}` });
        assert.deepEqual([await from('root'), await from('Sales+x')], ['accepted', 'accepted']);
        assert.match(await from('rooot'), /450 4\.1\.0 .*not a user here/);
      });

      it('defers a bare address in HELO, a listed client and one with no name', async () => {
        assert.match(await send(way, 'plain', { helo: '198.18.0.1' }), /450 4\.5\.2 .*HELO must be/);
        assert.match(await send(way, 'listed'), /450 4\.7\.1 .*listed by list\.test/);
        assert.match(await send(way, 'nameless'), /450 4\.7\.25 .*no reverse name/);
      });
    });
  }

  it('sees the words after a HELO name in Postfix', async () => {
    for (const way of WAYS.slice(0, 2))
      assert.match(await send(way, 'plain', { helo: '[198.18.0.1] and more' }), /450 4\.5\.2 .*HELO must be/);
  });

  it('lets only a listed client start its own queue in Postfix (2.12)', async () => {
    for (const way of [WAYS[0], WAYS[2]]) {
      assert.match(await etrn(way, 'branch', 'branch.test'), /^250/);
      assert.match(await etrn(way, 'branch', 'other.test'), /450 4\.7\.1 .*may not start/);
      assert.match(await etrn(way, 'plain', 'branch.test'), /450 4\.7\.1 .*may not start/);
    }
  });

  it('leaves ETRN to the noetrn flag in Sendmail, which tells no milter of it (2.12)', async () =>
    assert.match(await etrn(WAYS[3], 'branch', 'branch.test'), /^502/));

  for (const [index, { way, prefix, batches }] of BULK.entries()) {
    it(`delivers all 50 recipients of a real Postfix under a limit of 20, ${way}`, async () => {
      const [sender, recipients] = [bulkSenders[index], users(50, 'example.test', prefix)];
      const id = await sender.submit({ recipients });
      let flushedAt = 0;
      await waitFor('all 50 to be sent', async () => {
        const tries = sender.deliveries(id);
        const sent = tries.filter(({ status }) => status === 'sent').length;
        if (tries.length >= 50 && sent < 50 && Date.now() - flushedAt > 1000) {
          flushedAt = Date.now();
          await sender.flush();
        }
        return sent === 50;
      });
      const copies = await postfix.mailbox.waitFor(id, 50);
      assert.deepEqual(copies.map(({ recipient }) => recipient).sort(), recipients.toSorted());
      const perQueueFile = Object.values(
        copies.reduce((counts, copy) => {
          const [, queueId] = /\bid (\w+)/.exec(copy.headers('Received')[0]);
          return { ...counts, [queueId]: (counts[queueId] ?? 0) + 1 };
        }, {}),
      );
      assert.deepEqual(perQueueFile.sort(), batches);
      assert.match(sender.log, /452 4\.5\.3/);
    });
  }
});
