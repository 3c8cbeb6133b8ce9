// Legitimate senders that do not fall back as Postfix does, with real DNS to speak for them.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  onlyAt,
  QUEUEING_SENDERS,
  RESOLVER,
  simulate,
  SmtpClient,
  sourcesFor,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
} from './harness/index.js';
import { reversed } from '../../src/smtp/stages/envelope/lookups.js';
import { ip } from '../fixtures.js';

const RECIPIENT = 'a@example.test';
const SENDERS = Array.from({ length: 10 }, (_, index) => sourcesFor(index + 1));
const [BY_NAME, ON_LIST, OTHER_NETWORK, OTHER_FAMILY, EXPIRED, NEW_IDS, NAMELESS, BOT, UNLUCKY] = SENDERS;
const POOL = Array.from({ length: 16 }, (_, index) => `198.18.${100 + index}.7`);
const POSTFIX = '198.51.100.7';

const nameRecords = (address, name) => [
  `${name}. ${address.includes(':') ? 'AAAA' : 'A'} ${address}`,
  `${reversed(ip(address))}.${address.includes(':') ? 'ip6' : 'in-addr'}.arpa. PTR ${name}.`,
];
const RECORDS = [
  ...nameRecords(BY_NAME.main, 'out.listed.test'),
  `${reversed(ip(ON_LIST.main))}.allow.test. A 127.0.5.2`,
  ...[OTHER_NETWORK, OTHER_FAMILY, EXPIRED, NEW_IDS].flatMap((sources, index) =>
    Object.values(sources).flatMap((address) => nameRecords(address, `out.${'abcd'[index]}.test`)),
  ),
  ...POOL.flatMap((address, index) => nameRecords(address, `mta${index}.pool.test`)),
  ...nameRecords(POSTFIX, 'out.postfix.test'),
  ...['sender.test', 'mail.sender.test'].map(
    (domain) => `${domain}. TXT "v=spf1 ip4:198.18.0.0/15 ip6:2001:db8:f::/48 -all"`,
  ),
];

for (const backend of ['nftables', 'smtp']) {
  describeLab(`evidence on the ${backend} backend`, (lab) => {
    let site, client, mta, sidecar, unbound, postfix;
    const headerOf = async (id) =>
      (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0].replace(/; (client|mx|host)=[^;]*/g, '');
    const attempt = (from, rank, sender?) =>
      client.attempt(
        { from, to: site.mx[rank].addresses[0], timeoutMs: 8000 },
        { sender, recipients: [RECIPIENT] },
      );
    async function firstTry(behaviour, sources, expired?) {
      const { id, trace } = await simulate(client, {
        behaviour,
        sources,
        expired,
        recipient: RECIPIENT,
        tries: 1,
        retryMs: 0,
      });
      assert.ok(id, trace.join('\n'));
      return headerOf(id);
    }
    /** Tries only the primary, each time after the hold, and returns the try that got in. */
    async function atPrimary(from, sender) {
      for (let tries = 1; tries <= 4; tries++, await sleep(3500))
        if ((await attempt(from(tries), 0, sender(tries))).accepted) return tries;
    }

    before(async () => {
      site = await addSite(lab, { size: 3 });
      unbound = await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
        stubs: stubsFor([site]),
        records: RECORDS,
      });
      client = new SmtpClient(
        await lab.host('senders', {
          addresses: [...SENDERS.flatMap(Object.values), ...POOL],
          resolver: RESOLVER,
        }),
      );
      postfix = await startPostfix(await lab.host('sender', { addresses: [POSTFIX], resolver: RESOLVER }), {
        main: ['inet_protocols = ipv4'],
      });
      mta = await startPostfix(site.host, {
        domains: [site.domain],
        milter: true,
        main: ['smtpd_peername_lookup = no'],
      });
      site.host.writeFile('/etc/mxfallback/clients', 'listed.test\n');
      sidecar = await startSidecar(
        site.host,
        site.config({
          gate: { backend, hold: '3s' },
          evidence: {},
          metrics: {},
          allowlist: { providers: [], files: ['clients'] },
          dns_lists: { lists: [{ zone: 'allow.test', weight: -1 }] },
        }),
      );
    });

    it('takes a name on the allowlist at its first try, at the primary too, and knows it afterwards', async () => {
      assert.equal(await firstTry(onlyAt(0), BY_NAME), 'pass; reason=allowlist; evidence=listed');
      assert.match(
        (await sidecar.cli(['explain', BY_NAME.main])).stdout,
        /Known for another[^]*DNS: listed, as out\.listed\.test/,
      );
    });

    it('takes an address on a DNS allow list at its first try', async () => {
      assert.equal(await firstTry(onlyAt(2), ON_LIST), 'pass; reason=allowlist; evidence=listed');
    });

    it('takes a name with SPF at its first try from another network or family, or by expired records', async () => {
      const headers = await Promise.all([
        firstTry(QUEUEING_SENDERS['falls back from another /24'], OTHER_NETWORK),
        firstTry(QUEUEING_SENDERS['changes address family'], OTHER_FAMILY),
        firstTry(
          QUEUEING_SENDERS['resolver serves expired records'],
          EXPIRED,
          (await client.mx(site.domain)).toReversed(),
        ),
      ]);
      for (const header of headers) assert.equal(header, 'neutral; reason=retry; evidence=named,spf');
    });

    it('takes a primary-only pool, and a sender with a new id in each envelope, at the second try', async () => {
      const tries = await Promise.all([
        atPrimary(
          (count) => POOL[count],
          () => undefined,
        ),
        atPrimary(
          () => NEW_IDS.main,
          (count) => `0102016efd3a${'abcd'[count]}-77f${'efab'[count]}-000000@mail.sender.test`,
        ),
      ]);
      assert.deepEqual(tries, [2, 2]);
    });

    it('passes a Postfix with a name at once, and greylists a bot without one that falls back', async () => {
      assert.equal(
        await headerOf(await postfix.submit({ recipients: [RECIPIENT] })),
        'pass; reason=fallback; evidence=named',
      );
      await attempt(NAMELESS.main, 0);
      const { replies } = await attempt(NAMELESS.main, 1, 'a@forged.test');
      assert.match(replies.at(-1).text, /^450 .*Greylisted.*no confirmed host name/);
      const bot = await client.attempt(
        { from: BOT.main, to: site.mx[2].addresses[0] },
        { recipients: [RECIPIENT] },
      );
      assert.deepEqual([bot.accepted, bot.outcome], [false, backend === 'smtp' ? 'connected' : 'timeout']);
    });

    it('shows the evidence in the log, in explain and in the metrics', async () => {
      assert.match(sidecar.log, /verdict .*evidence=named,spf/);
      const explained = async (address) => (await sidecar.cli(['explain', address])).stdout;
      assert.match(
        await explained(NAMELESS.main),
        /DNS: doubtful \(no-name\)[^]*reason=known, and a new envelope may be greylisted/,
      );
      assert.match(
        await explained(POOL.at(-1)),
        /DNS: named[^]*at the primary only +admitted as neutral; reason=retry/,
      );
      const script = "fetch('http://127.0.0.1:9425/metrics').then((got) => got.text()).then(console.log)";
      const { stdout } = await site.host.run([process.execPath, '-e', script]);
      assert.match(stdout, /^mxfallback_evidence_total\{evidence="listed"\} 2$/m);
      assert.match(stdout, /^mxfallback_evidence_lookups_total\{cause="session"\} [1-9]/m);
    });

    it('holds nobody who falls back while the resolver is silent', async () => {
      await unbound.signal('SIGSTOP');
      await attempt(UNLUCKY.main, 0);
      const { id } = await attempt(UNLUCKY.main, 1, 'a@forged.test');
      assert.equal(await headerOf(id), 'pass; reason=fallback; evidence=unknown');
    });
  });
}
