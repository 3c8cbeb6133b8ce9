import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { KEYS, signHop } from '../protocols/dkim2/signer.js';
import { authority, svg } from '../smtp/stages/authentication/marks.js';
import { seal, SEAL_KEY } from '../smtp/stages/authentication/sealer.js';
import { KEY, signature } from '../smtp/stages/authentication/site.js';
import {
  addSite,
  describeLab,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startSendmail,
  startSidecar,
  startUnbound,
} from './harness/index.js';

const CLIENT = '198.51.100.7';
const MB = 1_000_000;
const [FROM, BODY] = ['From: a@bank.test', 'Hello.\r\n'];
/** Near the largest that is added. */
const LOGO = svg('<circle r="4"/>'.repeat(1200));
const WEB = `const [cert, key, logo, mark] = ['cert', 'key', 'logo', 'mark'].map((name) => fs.readFileSync('/var/tmp/' + name));
  https.createServer({ cert, key }, ({ url }, response) => response.end(url === '/logo' ? logo : mark)).listen(443);`;
// Only the worker has a channel to its parent.
const PROBE = `if (process.send) setInterval(() => {
  gc();
  gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  console.log('live', heapUsed + arrayBuffers);
}, 200).unref();`;

const signed = (lines, body = BODY) => [signature('bank.test', FROM, body), ...lines];
const sealed = (lines, body = BODY) => seal(lines, body, 'list.test');

describeLab('header rules, ARC and BIMI', (lab) => {
  const sites = {};
  let client;

  before(async () => {
    const ca = authority();
    const sender = await lab.host('out.sender.test', { addresses: [CLIENT], resolver: RESOLVER });
    const [postfix, sendmail] = [await addSite(lab), await addSite(lab, { domain: 'other.test' })];
    const files = { ...ca.server('out.sender.test'), logo: LOGO, mark: ca.mark('bank.test', LOGO) };
    for (const [name, content] of Object.entries(files)) sender.writeFile(`/var/tmp/${name}`, content);
    await sender.waitForPort(443, sender.spawn(['node', '-e', WEB]));
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      hosts: [sender, postfix.host, sendmail.host],
      records: [
        `bank.test. A ${CLIENT}`,
        '_dmarc.bank.test. TXT "v=DMARC1; p=reject"',
        `s._domainkey.bank.test. TXT "${KEY.TXT[0]}"`,
        `ed._domainkey.bank.test. TXT "${KEYS.ed}"`,
        `s._domainkey.list.test. TXT "${SEAL_KEY}"`,
        'default._bimi.bank.test. TXT "v=BIMI1; l=https://out.sender.test/logo; a=https://out.sender.test/mark"',
      ],
    });
    client = new SmtpClient(sender);
    const start = async (name, site, startMta, options, env?) => {
      site.host.writeFile('/var/tmp/roots.pem', ca.root);
      site.host.writeFile('/var/tmp/probe.cjs', PROBE);
      const settings = site.config({
        gate: { backend: 'smtp' },
        allowlist: { providers: [], addresses: [CLIENT] },
        resolver: { timeout: '20s' },
        headers: {},
        authentication: {
          deadline: '8s',
          dmarc_reject: 'reject',
          dkim2: true,
          arc_sealers: ['list.test'],
          bimi: true,
          bimi_networks: [CLIENT],
          bimi_roots: '/var/tmp/roots.pem',
        },
      });
      const [sidecar, mta] = await Promise.all([
        startSidecar(site.host, settings, { env }),
        startMta(site.host, { domains: [site.domain], milter: true, ...options }),
      ]);
      sites[name] = { ...site, sidecar, mta, settings };
    };
    const main = ['message_size_limit = 0', 'transport_maps = inline:{ large@example.test=discard: }'];
    await Promise.all([
      start(
        'Postfix',
        postfix,
        startPostfix,
        { main },
        { NODE_OPTIONS: '--expose-gc --require /var/tmp/probe.cjs' },
      ),
      start('Sendmail', sendmail, startSendmail, {}),
    ]);
  });

  /** `build` gets the lines of a sound header. Returns the final reply's code, and a way to the delivered fields. */
  async function send(site, build, body = BODY, user = 'a') {
    const id = `${randomUUID()}@bank.test`;
    const lines = build([
      FROM,
      'Subject: Hello',
      'Date: Tue, 1 Jan 2030 00:00:00 +0000',
      `Message-ID: <${id}>`,
    ]);
    const smtp = await client.connect({ to: site.mx[1].addresses[0], timeoutMs: 30_000 });
    for (const line of [
      'EHLO out.sender.test',
      'MAIL FROM:<a@bank.test>',
      `RCPT TO:<${user}@${site.domain}>`,
      'DATA',
    ]) {
      const reply = await smtp.command(line);
      assert.ok(reply.code === 250 || reply.code === 354, reply.text);
    }
    const { code } = await smtp.exchange(`${lines.join('\r\n')}\r\n\r\n${body}.\r\n`, 120_000);
    await smtp.close();
    return { code, id };
  }

  async function deliver(site, build) {
    const { code, id } = await send(site, build);
    assert.equal(code, 250);
    const [delivered] = await site.mta.mailbox.waitFor(id);
    return (name) => delivered.headers(name).join('|').replace(/\s+/g, ' ');
  }

  for (const name of ['Postfix', 'Sendmail']) {
    it(`tags a doubled Subject, a missing Date and a broken To, through ${name}`, async () => {
      assert.doesNotMatch((await deliver(sites[name], signed))('X-MXFallback'), /header-/);
      const field = await deliver(sites[name], (lines) =>
        signed([...lines.with(2, 'Subject: Pay'), 'To: <a@b.test> <c@d.test>']),
      );
      assert.match(field('X-MXFallback'), /header-missing.*header-repeated.*header-address/);
    });

    it(`spares a sealed message until it is altered, through ${name}`, async () => {
      const field = await deliver(sites[name], sealed);
      assert.match(field('Authentication-Results'), /dmarc=fail .* arc=pass header.d=list.test/);
      assert.equal((await send(sites[name], sealed, 'Pay.\r\n')).code, 550);
    });

    it(`adds the logo in place of a forged one, and none to an altered message, through ${name}`, async () => {
      const field = await deliver(sites[name], (lines) => signed(['BIMI-Indicator: AAAA', ...lines]));
      assert.match(field('Authentication-Results'), /bimi=pass .* policy.authority=pass/);
      assert.equal(
        field('BIMI-Location'),
        'v=BIMI1; l=https://out.sender.test/logo; a=https://out.sender.test/mark',
      );
      assert.equal(field('BIMI-Indicator').replaceAll(' ', ''), Buffer.from(LOGO).toString('base64'));
      // The seal gets it past DMARC, which the author's signature over another body does not.
      const altered = await deliver(sites[name], (lines) => sealed(signed(lines, 'Before.\r\n')));
      assert.match(altered('Authentication-Results'), /dkim=fail .* bimi=skipped/);
      assert.equal(altered('BIMI-Location') + altered('BIMI-Indicator'), '');
    });
  }

  const hop = (headers, body = BODY) =>
    signHop(
      { headers, body },
      { domain: 'bank.test', sender: 'a@bank.test', recipients: ['large@example.test'], now: Date.now() },
    ).headers;
  const times = (count, step) => (lines) => Array.from({ length: count }).reduce((all) => step(all), lines);
  const prose = `${'Some words of text. '.repeat(40)}End.\r\n`;
  // Only ARC can get the first past DMARC. A check that ran late would show in the log.
  for (const [shape, code, build, size] of [
    [
      '50 MB',
      250,
      (lines, body) => sealed(hop(signed(lines.with(0, `${FROM} (list)`), body), body), body),
      50 * MB,
    ],
    ['10,000 fields', 450, (lines) => sealed(hop(signed([...Array(10_000).fill('To: a@b.test'), ...lines])))],
    [
      '100 signatures of each kind, and 50 seals',
      250,
      (lines) => times(50, sealed)(times(100, hop)(times(100, signed)(lines))),
    ],
    ['100 seals', 550, times(100, sealed)],
  ]) {
    it(`judges ${shape} within the deadline and 20 MB, with every check on`, async () => {
      const { sidecar } = sites.Postfix;
      const sample = async () =>
        Number((await sidecar.waitForLog(/live (\d+)\n/, { from: sidecar.log.length }))[1]);
      const body = size ? prose.repeat(size / prose.length) : BODY;
      const [baseline, from] = [await sample(), sidecar.log.length];
      const reply = await send(sites.Postfix, (lines) => build(lines, body), body, 'large');
      await sample();
      const log = sidecar.log.slice(from);
      const growth =
        (Math.max(...[...log.matchAll(/live (\d+)\n/g)].map(([, bytes]) => Number(bytes))) - baseline) / MB;
      assert.equal(reply.code, code);
      assert.doesNotMatch(log, /unchecked|stage failed/);
      assert.ok(growth < 20, `the sidecar grew by ${growth} MB`);
    });
  }

  it('delivers through both while the resolver is dead', async () => {
    await Promise.all(
      Object.values(sites).map(async (site) => {
        // A lab address that no host has. The MTA keeps its own resolver.
        await site.sidecar.restart({ ...site.settings, resolver: { servers: ['192.0.2.3'], timeout: '1s' } });
        const field = await deliver(site, (lines) => sealed(signed(lines)));
        assert.match(field('Authentication-Results'), /dmarc=temperror .* arc=temperror .* bimi=skipped/);
      }),
    );
  });
});
