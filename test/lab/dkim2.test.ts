import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { KEYS, signHop } from '../protocols/dkim2/signer.js';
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
const MTAS = { Postfix: startPostfix, Sendmail: startSendmail };

describeLab('DKIM2', (lab) => {
  const sites = {};
  let client;

  before(async () => {
    const sender = await lab.host('out.list.test', { addresses: [CLIENT], resolver: RESOLVER });
    sites.Postfix = await addSite(lab);
    sites.Sendmail = await addSite(lab, { domain: 'other.test' });
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      hosts: [sender, sites.Postfix.host, sites.Sendmail.host],
      records: [
        'list.test. A 198.51.100.254',
        `ed._domainkey.list.test. TXT "${KEYS.ed}"`,
        `pq._domainkey.shop.test. TXT ${KEYS.pq.replace(/.{1,255}/g, '"$&" ')}`,
      ],
    });
    client = new SmtpClient(sender);
    await Promise.all(
      Object.entries(MTAS).map(async ([name, startMta]) => {
        const site = sites[name];
        const settings = site.config({
          gate: { backend: 'smtp' },
          allowlist: { providers: [], addresses: [CLIENT] },
          resolver: { timeout: '20s' },
          authentication: { deadline: '8s', dkim2: true, dmarc_reject: 'reject' },
        });
        const [sidecar, mta] = await Promise.all([
          startSidecar(site.host, settings),
          startMta(site.host, { domains: [site.domain], milter: true }),
        ]);
        sites[name] = { ...site, sidecar, mta, settings };
      }),
    );
  });

  /** Delivers a post to which a simulated list has added a footer. Returns the result and the tags. */
  async function deliver(site, { change = (text) => text, signedFor = 'a' } = {}) {
    const [id, now] = [`${randomUUID()}@shop.test`, Date.now()];
    const post = signHop(
      {
        headers: ['From:  "Kim"  <kim@shop.test>', 'Subject:\tGrüße \r\n  again', `Message-ID: <${id}>`],
        body: 'Two  spaces \r\n.a dot\r\n\r\n',
      },
      {
        domain: 'shop.test',
        sender: 'kim@shop.test',
        recipients: ['all@list.test'],
        sets: 'pq:mldsa44:',
        now,
      },
    );
    const recipe = { b: [{ c: [1, 3] }] };
    const { headers, body } = signHop(
      { ...post, body: `${post.body}Footer\r\n` },
      {
        domain: 'list.test',
        sender: 'Owner@list.test',
        recipients: [`${signedFor}@${site.domain}`],
        recipe,
        now,
      },
    );
    const smtp = await client.connect({ to: site.mx[1].addresses[0], timeoutMs: 20_000 });
    for (const line of [
      'EHLO out.list.test',
      'MAIL FROM:<Owner@list.test> BODY=8BITMIME',
      `RCPT TO:<a@${site.domain}>`,
      'DATA',
    ])
      await smtp.command(line);
    const text = change(`${headers.join('\r\n')}\r\n\r\n${body}`);
    const reply = await smtp.exchange(`${text.replaceAll('\n.', '\n..')}.\r\n`, 30_000);
    await smtp.close();
    assert.equal(reply.code, 250, reply.text);
    const [delivered] = await site.mta.mailbox.waitFor(id);
    const results = delivered.headers('Authentication-Results');
    assert.equal(results.length, 1);
    return [/dkim2=(\w+)/.exec(results[0])?.[1], delivered.headers('X-MXFallback')[0].includes('dkim2-fail')];
  }

  for (const name of Object.keys(MTAS)) {
    it(`passes a list's message through ${name}, and tags one that is altered or replayed`, async () => {
      const cases = [{}, { change: (text) => text.replace('a dot', 'a lie') }, { signedFor: 'b' }];
      assert.deepEqual(await Promise.all(cases.map((each) => deliver(sites[name], each))), [
        ['pass', false],
        ['fail', true],
        ['fail', true],
      ]);
    });
  }

  it('delivers through both while the resolver is silent', async () => {
    // A lab address that no host has. The MTAs keep their own resolver.
    const resolver = { servers: ['192.0.2.3'], timeout: '1s' };
    await Promise.all(
      Object.values(sites).map(async (site) => {
        await site.sidecar.restart({ ...site.settings, resolver });
        assert.deepEqual(await deliver(site), ['temperror', false]);
      }),
    );
  });
});
