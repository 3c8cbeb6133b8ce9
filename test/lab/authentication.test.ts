import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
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
import { startOpenDkim } from './harness/opendkim.js';

const CLIENT = '198.51.100.7';
const MB = 1_000_000;
const BODY = 'Two  spaces \t\r\n.a dot\r\n\r\nGrüße\r\n\r\n\r\n';

/** Spacing, folding and case that `simple` signs as they are, and that an MTA might be tempted to tidy. */
function message(body = BODY, headers = []) {
  const id = `${randomUUID()}@sender.test`;
  const lines = [
    ...headers,
    'From:   "Some One"   <someone@sender.test>',
    'to:a@example.test,\r\n \t b@example.test',
    'Subject:\tGrüße  from \r\n  the lab ',
    'Cc:\r\n c@example.test',
    'Reply-To:',
    'Date: Tue, 1 Jan 2030 00:00:00 +0000',
    `Message-ID: <${id}>`,
  ];
  return { id, text: `${lines.join('\r\n')}\r\n\r\n${body}` };
}

describeLab('sender authentication', (lab) => {
  const sites = {};
  let client, opendkim;

  before(async () => {
    const sender = await lab.host('out.sender.test', { addresses: [CLIENT], resolver: RESOLVER });
    const [postfix, sendmail] = [await addSite(lab), await addSite(lab, { domain: 'other.test' })];
    opendkim = await startOpenDkim(sender, 'sender.test');
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      hosts: [sender, postfix.host, sendmail.host],
      records: [
        opendkim.record,
        'sender.test. TXT "v=spf1 -all"',
        '_dmarc.sender.test. TXT "v=DMARC1; p=reject"',
        '_dmarc.bounces.test. TXT "v=DMARC1; p=reject"',
        'macro.test. A 198.51.100.254',
        'macro.test. TXT "v=spf1 exists:%{l}._spf.macro.test -all"',
        'a+b._spf.macro.test. A 127.0.0.2',
        'bounces.test. A 198.51.100.254',
        `bounces.test. TXT "v=spf1 ip4:${CLIENT} -all"`,
      ],
    });
    client = new SmtpClient(sender);
    const start = async (name, site, startMta, options, authentication) => {
      const config = site.config({
        gate: { backend: 'smtp' },
        allowlist: { providers: [], addresses: [CLIENT] },
        resolver: { timeout: '20s' },
        authentication: { deadline: '8s', ...authentication },
      });
      const [sidecar, mta] = await Promise.all([
        startSidecar(site.host, config),
        startMta(site.host, { domains: [site.domain], milter: true, ...options }),
      ]);
      sites[name] = { ...site, sidecar, mta, settings: config };
    };
    const main = [
      'message_size_limit = 0',
      // The large messages are judged by the reply, and need no delivery.
      'transport_maps = inline:{ large@example.test=discard: }',
    ];
    await Promise.all([
      start('Postfix', postfix, startPostfix, { policy: true, main }, {}),
      start('Sendmail', sendmail, startSendmail, {}, {}),
    ]);
  });

  /** Returns the reply to the final dot. */
  async function send(site, text, user = 'a', sender = 'x@bounces.test') {
    const smtp = await client.connect({ to: site.mx[1].addresses[0], timeoutMs: 20_000 });
    const envelope = [`MAIL FROM:<${sender}> BODY=8BITMIME`, `RCPT TO:<${user}@${site.domain}>`];
    for (const line of ['EHLO out.sender.test', ...envelope, 'DATA']) {
      const reply = await smtp.command(line);
      assert.ok(reply.code === 250 || reply.code === 354, reply.text);
    }
    const reply = await smtp.exchange(`${text.replaceAll('\n.', '\n..')}.\r\n`, 120_000);
    await smtp.command('QUIT');
    await smtp.close();
    return reply;
  }

  async function results(site, id, text, sender = undefined) {
    assert.equal((await send(site, text, 'a', sender)).code, 250);
    const [delivered] = await site.mta.mailbox.waitFor(id);
    return delivered.headers('Authentication-Results').map((value) => value.replace(/\s+/g, ' '));
  }

  for (const name of ['Postfix', 'Sendmail']) {
    for (const form of ['simple', 'relaxed'] as const) {
      it(`verifies OpenDKIM's ${form} signature through ${name}, and fails it once altered`, async () => {
        const site = sites[name];
        const outcome = async (change) => {
          const { id, text } = message();
          const found = await results(site, id, change(await opendkim.sign(text, form)));
          assert.equal(found.length, 1);
          return found[0].replace(/ header\.b="[\w+/]{8}"/, '');
        };
        const expected = (dkim, dmarc) =>
          `mx.${site.domain}; spf=pass smtp.mailfrom=bounces.test; ` +
          `dkim=${dkim} header.d=sender.test header.s=lab; ` +
          `dmarc=${dmarc} header.from=sender.test policy.dmarc=reject`;
        const [good, bad] = [expected('pass', 'pass'), expected('fail reason="bad signature"', 'fail')];
        assert.deepEqual(
          await Promise.all([
            outcome((text) => text),
            outcome((text) => text.replace('the lab', 'the bank')),
            outcome((text) => text.replace('a dot', 'a lie')),
            outcome((text) => text.replace('From:   ', 'From: ')),
          ]),
          [
            good,
            bad,
            expected('fail reason="body hash did not verify"', 'fail'),
            form === 'simple' ? bad : good,
          ],
        );
      });
    }

    it(`reads From by the grammar, through ${name}`, async () => {
      for (const [from, expected] of [
        ['((x) <b@bounces.test>) a@sender.test', /dmarc=fail header.from=sender.test policy.dmarc=reject/],
        ['a@sender .test', /dmarc=fail header.from=sender.test policy.dmarc=reject/],
        ['Kim(one \\) two) <kim@bounces.test(at home)>', /dmarc=pass header.from=bounces.test/],
      ]) {
        const { id, text } = message();
        assert.match(
          (await results(sites[name], id, text.replace(/^From:.*/, `From: ${from}`)))[0],
          expected,
        );
      }
    });

    it(`looks up the name that an SPF macro makes of a local part, through ${name}`, async () => {
      for (const [sender, expected] of [
        ['a+b@macro.test', /spf=pass/],
        ['a+c@macro.test', /spf=fail/],
      ]) {
        const { id, text } = message();
        assert.match((await results(sites[name], id, text, sender))[0], expected);
      }
    });

    it(`removes results forged under our name, and keeps others', through ${name}`, async () => {
      const site = sites[name];
      const us = `mx.${site.domain}`;
      const { id, text } = message(BODY, [
        `Authentication-Results: ${us}; dmarc=pass`,
        'Authentication-Results: first.test; spf=pass',
        `AUTHENTICATION-RESULTS:\r\n (a (b;))\r\n\t"${us.toUpperCase()}" 1; dmarc=pass`,
        'Authentication-Results:',
        `Authentication-Results : ${us}.; dmarc=pass`,
        `authentication-results: second.test; spf=pass (${us})`,
        `Authentication-Results:${us};dmarc=pass`,
      ]);
      const [ours, ...others] = await results(site, id, text);
      assert.match(ours, /; dkim=none; dmarc=fail /);
      assert.deepEqual(others.filter(Boolean), ['first.test; spf=pass', `second.test; spf=pass (${us})`]);
    });
  }

  describe('a 50 MB message', () => {
    const fill = (line) => line.repeat(Math.ceil((50 * MB) / line.length));
    const prose = `${'Some words of text. '.repeat(40)}End.\r\n`;
    // Resident memory would also count read buffers that wait for the collector: some 40 MB at any size.
    // Of the two processes, only the worker has a channel to its parent.
    const probe = `if (process.send) setInterval(() => {
      gc();
      gc(); // Buffers are swept in the background, until the next collection.
      const { heapUsed, arrayBuffers } = process.memoryUsage();
      console.log('live', heapUsed + arrayBuffers);
    }, 200).unref();`;
    let sidecar, baseline;

    before(async () => {
      const site = sites.Postfix;
      await site.sidecar.stop();
      site.host.writeFile('/var/tmp/probe.cjs', probe);
      // With DKIM alone able to pass DMARC, the reply tells whether the signature verified.
      const config = { ...site.settings, authentication: { deadline: '8s', dmarc_reject: 'reject' } };
      const env = { NODE_OPTIONS: '--expose-gc --require /var/tmp/probe.cjs' };
      sidecar = site.sidecar = await startSidecar(site.host, config, { env });
      baseline = Number((await sidecar.waitForLog(/live (\d+)\n/, { from: sidecar.log.length }))[1]);
    });

    for (const [shape, code, build] of [
      ['text', 250, () => opendkim.sign(message(fill(prose)).text, 'relaxed')],
      // Blank lines at the end are not signed. Chunks have an odd length, so many end in mid-CRLF.
      ['blank lines', 250, async () => (await opendkim.sign(message('x\r\n').text, 'simple')) + fill('\r\n')],
      ['one line', 450, async () => `${await opendkim.sign(message().text, 'relaxed')}${fill('x')}\r\n`],
    ] as const) {
      it(`of ${shape} keeps memory flat`, async () => {
        const text = await build();
        const from = sidecar.log.length;
        const reply = await send(sites.Postfix, text, 'large');
        const samples = [...sidecar.log.slice(from).matchAll(/live (\d+)\n/g)].map(([, bytes]) =>
          Number(bytes),
        );
        const growth = (Math.max(...samples) - baseline) / MB;
        assert.equal(reply.code, code, reply.text);
        assert.ok(samples.length > 0 && growth < 12, `the sidecar grew by ${growth} MB`);
      });
    }
  });

  it('adds the header with temperror, and rejects nothing, while the resolver is silent', async () => {
    const site = sites.Postfix;
    const actions = { spf_fail: 'reject', dkim_fail: 'reject', dmarc_reject: 'reject' };
    // A lab address that no host has. The MTA keeps its own resolver.
    const resolver = { servers: ['192.0.2.3'], timeout: '1s' };
    await site.sidecar.restart({
      ...site.settings,
      resolver,
      authentication: { deadline: '8s', ...actions },
    });
    const { id, text } = message(BODY, ['Authentication-Results: mx.example.test; dmarc=pass']);
    const found = await results(site, id, await opendkim.sign(text, 'relaxed'));
    assert.equal(found.length, 1);
    assert.match(found[0], /spf=temperror .* dkim=temperror .* dmarc=temperror /);
  });
});
