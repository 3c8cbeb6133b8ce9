// The snippets on MTAs that have settings of their own, pasted or added by `connect`.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addLogin,
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSendmail,
  startSidecar,
  startUnbound,
  SUBMISSION,
} from './harness/index.js';

const [LOCAL, RELAYED, FRIEND] = ['198.18.1.7', '198.18.2.7', '198.18.3.7'];
/** Each is in a network of its own, and is used once. */
const STRANGERS = Array.from({ length: 40 }, (_, index) => `198.19.${index}.7`);
const [HOLD, RESCUE] = [3000, 1000];
const OWN_SETTINGS = [
  'smtpd_hard_error_limit = 5',
  'smtpd_error_sleep_time = 0',
  'smtpd_sasl_auth_enable = yes',
  'local_recipient_maps = inline:{ ann=1, vip=1, vip2=1, postmaster=1 }',
  `smtpd_relay_restrictions = permit_sasl_authenticated, check_client_access inline:{ ${RELAYED}=OK },`,
  '    reject_unauth_destination',
  // As guides to OpenDKIM have it.
  'milter_protocol = 2',
  'milter_connect_macros = j',
];
const LETS_VIPS_PAST = 'check_recipient_access inline:{ vip@=OK, vip2@=OK, postmaster@=OK, gone@=REJECT }';

describeLab("the snippets, beside an MTA's own settings", (lab) => {
  const strangers = [...STRANGERS];
  const sites = {};
  let client;

  const at = (site, from, place = 1, port = 25) => ({
    from,
    to: site.mx[place].addresses[0],
    port,
    timeoutMs: 20_000,
  });
  const mailTo = (site, ...users) => ({ recipients: users.map((user) => `${user}@${site.domain}`) });
  const lastReply = async (target, mail) => (await client.attempt(target, mail)).replies.at(-1).text;
  const delivered = async (site, { id, accepted, replies }) => {
    assert.ok(accepted, replies.at(-1).text);
    return (await site.mta.mailbox.waitFor(id))[0];
  };
  const verdictOf = async (site, sent) => (await delivered(site, sent)).headers('X-MXFallback').join();

  /** A client that was turned away, and has waited for its rescue. */
  async function rescued(site) {
    const from = strangers.pop();
    assert.match(await lastReply(at(site, from), mailTo(site, 'ann')), /^450 /);
    await sleep(RESCUE + 200);
    return from;
  }

  /** Starts Postfix with its own settings, and then runs `change` on files that have no final newline. */
  const postfix = (change, main = []) =>
    async function ({ host, domain }) {
      const options = { domains: [domain], main: [...main, ...OWN_SETTINGS], master: [SUBMISSION] };
      const mta = await startPostfix(host, options);
      await host.sh(`truncate -s -1 /etc/postfix/{main,master}.cf; ${change}`);
      await mta.restart();
      return mta;
    };
  const MTAS = {
    'milter.cf': postfix('cat postfix/milter.cf >>/etc/postfix/main.cf'),
    'policy.cf': postfix('cat postfix/policy.cf >>/etc/postfix/main.cf'),
    'connect, policy': postfix(`'${process.execPath}' dist/cli.js connect --yes`, [
      `smtpd_recipient_restrictions = ${LETS_VIPS_PAST}, permit`,
    ]),
    Sendmail: ({ host, domain }) =>
      startSendmail(host, {
        domains: [domain],
        milter: true,
        mc: [
          "define(`confAUTH_MECHANISMS', `PLAIN')dnl",
          "define(`confDONT_BLAME_SENDMAIL', `GroupReadableSASLDBFile')dnl",
          "define(`confMILTER_MACROS_CONNECT', `j')dnl",
          "DAEMON_OPTIONS(`Name=MSA, Family=inet6, Port=587')dnl",
        ],
      }),
  };
  const PASTED = ['milter.cf', 'policy.cf'];
  const POSTFIXES = [...PASTED, 'connect, policy'];

  function each(names, title, test) {
    for (const name of names) it(`${name}: ${title}`, () => test(sites[name]));
  }

  before(async () => {
    const [resolver, host] = await Promise.all([
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('client.test', { addresses: [LOCAL, RELAYED, FRIEND, ...STRANGERS] }),
      ...Object.keys(MTAS).map(async (name, index) => {
        sites[name] = await addSite(lab, { domain: `site${index}.test`, size: 2, ipv6: false });
      }),
    ]);
    await startUnbound(resolver, {
      hosts: Object.values(sites).map((site) => site.host),
      records: Object.values(sites).map(({ domain }) => `${domain}. A 198.51.100.254`),
      server: ['unblock-lan-zones: yes'],
    });
    client = new SmtpClient(host);
    await Promise.all(
      Object.entries(sites).map(async ([name, site]) => {
        site.host.writeFile('/etc/mxfallback/access.rules', 'refuse sender *@spam.test 5xx\n');
        const config = site.config({
          gate: { backend: 'smtp', hold: `${HOLD}ms`, rescue_after: `${RESCUE}ms` },
          greylist: { delay: '5m' },
          local_networks: [LOCAL],
          allowlist: { addresses: [RELAYED, FRIEND], providers: [] },
          access: { rules: 'access.rules' },
          ...(name.includes('policy')
            ? { milter: undefined }
            : { policy: undefined, authentication: { verdicts: ['authenticated'] } }),
        });
        site.login = await addLogin(site.host);
        if (name === 'Sendmail') await site.host.sh('chmod 600 /etc/sasldb2');
        [site.sidecar, site.mta] = await Promise.all([startSidecar(site.host, config), MTAS[name](site)]);
      }),
    );
  });

  each(Object.keys(MTAS), 'names the client of inbound mail', async (site) => {
    const sent = await client.attempt(at(site, FRIEND), mailTo(site, 'ann'));
    assert.match(await verdictOf(site, sent), new RegExp(`^pass; reason=allowlist; client=${FRIEND}; mx=`));
  });

  each([...PASTED, 'Sendmail'], 'adds nothing that tells where a user who logs in is', async (site) => {
    for (const port of [25, 587]) {
      const from = strangers.pop();
      const helo = `dsl-${from.replaceAll('.', '-')}.isp.test`;
      const connection = await client.connect(at(site, from, 1, port));
      await connection.command(`EHLO ${helo}`);
      assert.equal((await connection.command(site.login)).code, 235);
      const replies = [];
      for (const line of [
        'MAIL FROM:<>',
        `RCPT TO:<ann@${site.domain}>`,
        'DATA',
        `Message-ID: <${port}@a.test>\r\n\r\n.`,
      ])
        replies.push(await connection.command(line));
      await connection.close();
      const message = await delivered(site, {
        id: `${port}@a.test`,
        accepted: replies[3].code === 250,
        replies,
      });
      assert.match(message.headers('X-MXFallback').join(), /^none; reason=authenticated; /);
      assert.equal(message.headers('Authentication-Results').length, site === sites['policy.cf'] ? 0 : 1);
      const withoutReceived = message.text.replace(/^Received:.*(\n[ \t].*)*/gm, '');
      assert.ok(![from, helo].some((text) => withoutReceived.includes(text)), withoutReceived);
    }
  });

  each(Object.keys(MTAS), 'does not name a local client', async (site) => {
    const sent = await client.attempt(at(site, LOCAL), mailTo(site, 'ann'));
    assert.match(await verdictOf(site, sent), /^none; reason=local; mx=[\d.]+; host=[\w.]+$/);
  });

  each(POSTFIXES, 'leaves relaying to the access map', async (site) => {
    const mail = { recipients: ['bob@elsewhere.test'] };
    assert.match(await lastReply(at(site, RELAYED), mail), /^250 /);
    assert.match(await lastReply(at(site, FRIEND), mail), /^554 .*Relay access denied/);
  });

  each(POSTFIXES, "keeps the site's limit on guesses, on both ports", async (site) => {
    const guesses = mailTo(site, ...Array.from({ length: 10 }, (_, index) => `guess${index}`));
    for (const port of [25, 587]) {
      const { replies } = await client.attempt(at(site, FRIEND, 1, port), guesses);
      const rest = replies.slice(3).map(({ code }) => code);
      assert.equal(rest.indexOf(421), 5, rest.join());
    }
  });

  each(POSTFIXES, 'tells a rescued sender that a recipient is unknown', async (site) => {
    const from = await rescued(site);
    assert.match(await lastReply(at(site, from), mailTo(site, 'nobody-here')), /^550 5\.1\.1 /);
    assert.match(await lastReply(at(site, from), mailTo(site, 'ann')), /^450 .*Greylisted/);
  });

  each(
    ['milter.cf', 'Sendmail'],
    'judges a sender by when it connected, however late its RCPT',
    async (site) => {
      const from = strangers.pop();
      const first = await client.connect(at(site, from, 0));
      assert.match((await first.send(mailTo(site, 'ann'))).replies.at(-1).text, /^450 4\.3\.2 /);
      await first.close();
      const second = await client.connect(at(site, from));
      await second.greeting();
      await sleep(HOLD + 500);
      assert.match(await verdictOf(site, await second.send(mailTo(site, 'ann'))), /^pass; reason=fallback/);
      await second.close();
    },
  );

  describe('where an earlier OK lets the recipients past the policy service', () => {
    let site;
    before(() => (site = sites['connect, policy']));

    it("keeps the site's own refusals", async () => {
      assert.match(await lastReply(at(site, FRIEND), mailTo(site, 'gone')), /^554 .*Access denied/);
    });

    for (const users of [['vip'], ['vip', 'vip2'], ['ann', 'vip']]) {
      it(`refuses a bot at DATA, with mail for ${users.join(' and ')}`, async () => {
        const reply = await lastReply(at(site, strangers.pop()), mailTo(site, ...users));
        assert.match(reply, /^450 4\.7\.1 <DATA>.*MX hosts in order/);
      });

      it(`greylists a rescued sender at DATA, with mail for ${users.join(' and ')}`, async () => {
        const reply = await lastReply(at(site, await rescued(site)), mailTo(site, ...users));
        assert.match(reply, /^450 4\.7\.1 <DATA>.*Greylisted/);
      });
    }

    it('passes a sender that falls back', async () => {
      const from = strangers.pop();
      assert.match(await lastReply(at(site, from, 0), mailTo(site, 'vip')), /^450 4\.3\.2 <DATA>/);
      const sent = await client.attempt(at(site, from), mailTo(site, 'vip'));
      assert.match(await verdictOf(site, sent), /^pass; reason=fallback[^,]*$/);
    });

    it("keeps the greylist's exemption of postmaster", async () => {
      const sent = await client.attempt(at(site, await rescued(site)), mailTo(site, 'postmaster'));
      assert.match(await verdictOf(site, sent), /^neutral; reason=retry/);
    });

    it('applies access rules, with no 5xx for recipients that it cannot see', async () => {
      const send = (...users) =>
        lastReply(at(site, FRIEND), { sender: 'a@spam.test', ...mailTo(site, ...users) });
      assert.match(await send('vip'), /^550 5\.7\.1 <DATA>/);
      assert.match(await send('vip', 'postmaster'), /^450 4\.7\.1 <DATA>/);
    });
  });

  it('policy.cf takes an unknown recipient where the site does', async () => {
    const site = sites['policy.cf'];
    await site.host.sh('postconf -e smtpd_reject_unlisted_recipient=No');
    await site.mta.restart();
    assert.match(await lastReply(at(site, FRIEND), mailTo(site, 'nobody-here')), /^250 /);
  });

  it('mxfallback.mc works after a line with no final newline', async () => {
    const { host } = sites.Sendmail;
    const build = (end) =>
      host.sh(`{ sed '/mxfallback as a milter/,$d' /etc/mail/sendmail.mc | grep . | head -c -1; printf '${end}'
        cat sendmail/mxfallback.mc; printf '${end}'; cat sendmail/rfc2505.mc; } | m4 | grep -v '^#' | grep .`);
    const [glued, clean] = await Promise.all([build(''), build('\\n')]);
    assert.match(clean.stdout, /^Xmxfallback/m);
    assert.equal(glued.stdout, clean.stdout);
  });
});
