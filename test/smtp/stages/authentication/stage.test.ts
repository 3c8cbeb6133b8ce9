import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { MAX_LINE_BYTES } from '../../../../src/smtp/stages/authentication/body-bound.js';
import { MAX_SIGNATURES } from '../../../../src/smtp/stages/authentication/header-block.js';
import { SEED } from '../../../fixtures.js';
import { fakeResolver } from '../../../protocols/dns/fake.js';
import { authSite, BODY, dmarc, headerField, KEY, signature, txt } from './site.js';

const FROM = 'From: a@org.test';
const SIGNED = [signature('org.test', FROM), FROM];
const ZONE = { '_dmarc.org.test': dmarc('p=reject'), 's._domainkey.org.test': KEY };
const STRICT = { dmarc_reject: 'reject', dkim_fail: 'reject' };

describe('sender authentication', () => {
  it('loads mailauth only when it is configured', function () {
    this.timeout(60_000);
    const script = `
      const { testSite } = await import('./test/smtp/session/site.ts');
      const { cache } = (await import('node:module')).createRequire(process.cwd() + '/');
      for (const changes of [{}, { authentication: { enabled: false } }, { authentication: {} }]) {
        await testSite(changes);
        console.log(Object.keys(cache).some((file) => file.includes('mailauth')));
      }`;
    const output = execFileSync(process.execPath, ['--import=tsx', '--input-type=module', '-e', script]);
    assert.equal(String(output), 'false\nfalse\ntrue\n');
  });

  it('only reports by default, even under p=reject', async () => {
    const { offer, log } = await authSite({ ...ZONE, 'bounces.test': txt('v=spf1 -all') });
    const { code, added } = await offer([FROM]);
    assert.equal(code, 250);
    assert.deepEqual(added, [
      'mx.example.test;\n\tspf=fail smtp.mailfrom=bounces.test;\n\tdkim=none;\n\t' +
        'dmarc=fail header.from=org.test policy.dmarc=reject',
    ]);
    assert.match(log.lines.join('\n'), /noted .*reason=dmarc-reject/);
  });

  it('does with each finding what its key says', async () => {
    const altered = { chunks: ['Other.\r\n'] };
    for (const [key, zone, headers] of [
      ['spf_fail', { 'bounces.test': txt('v=spf1 -all') }, SIGNED],
      ['spf_softfail', { 'bounces.test': txt('v=spf1 ~all') }, SIGNED],
      ['spf_permerror', { 'bounces.test': txt('v=spf1 -all', 'v=spf1 +all') }, SIGNED],
      ['dkim_fail', ZONE, SIGNED],
      ['dmarc_fail', { '_dmarc.org.test': dmarc('p=none') }, [FROM]],
      ['dmarc_quarantine', { '_dmarc.org.test': dmarc('p=reject; t=y') }, [FROM]],
      ['dmarc_reject', ZONE, [FROM]],
      ['dmarc_permerror', ZONE, []],
    ]) {
      const under = async (action) => (await authSite(zone, { [key]: action })).offer(headers, altered);
      assert.deepEqual([(await under('defer')).code, (await under('reject')).code], [450, 550], key);
      assert.ok((await under('tag')).session.header().endsWith(`tags=${key.replace('_', '-')}`), key);
    }
  });

  it('never answers a DNS failure with a 5xx', async () => {
    for (const name of ['bounces.test', 's._domainkey.org.test', '_dmarc.org.test']) {
      const zone = { ...ZONE, [name]: 'SERVFAIL' };
      assert.equal((await (await authSite(zone, STRICT)).offer(SIGNED)).code, 250, name);
      const { offer } = await authSite(zone, { ...STRICT, temperror: 'reject' });
      assert.equal((await offer(SIGNED)).code, 451, name);
    }
  });

  it('adds its header before the deadline when no lookup ever ends', async function () {
    this.timeout(20_000);
    const { open } = await authSite({ lookup: () => new Promise(() => {}) }, { ...STRICT, deadline: '2s' });
    const session = open();
    session.mail('a@bounces.test');
    const run = session.content();
    for (const line of SIGNED) run.header(headerField(line));
    await run.body(Buffer.from(BODY));
    const results = await run.end();
    assert.match(results[1].add[0][1], /spf=temperror .*dkim=temperror .*dmarc=temperror /s);
    assert.equal(session.conclude(results), undefined);
  });

  it("does not let one signer's silent DNS spoil another's signature", async function () {
    this.timeout(20_000);
    const { lookup } = fakeResolver(ZONE);
    const { offer } = await authSite(
      { lookup: (name, type) => (name.endsWith('list.test') ? new Promise(() => {}) : lookup(name, type)) },
      { deadline: '2s' },
    );
    const { header } = await offer([signature('list.test', FROM), ...SIGNED]);
    assert.match(header, /dkim=temperror .* dkim=pass header.d=org.test .* dmarc=pass/);
  });

  it('verifies a body however it is cut into chunks', async () => {
    const { offer } = await authSite(ZONE);
    const body = 'a \r\n\r\nb\rc\r\r\nd\r\n';
    const sent = `${body}\r\n\r\n`;
    const property = fc.asyncProperty(fc.uniqueArray(fc.nat(sent.length)), async (cuts) => {
      const ends = [...cuts.toSorted((a, b) => a - b), sent.length];
      const chunks = ends.map((end, index) => sent.slice(ends[index - 1] ?? 0, end));
      assert.match((await offer([signature('org.test', FROM, body), FROM], { chunks })).header, /dkim=pass/);
    });
    await fc.assert(property, { ...SEED, numRuns: 40 });
  });

  it('makes the MTA wait while a chunk is unread', async () => {
    const session = (await authSite(ZONE)).open();
    session.mail('');
    const run = session.content();
    for (const line of SIGNED) run.header(headerField(line));
    const waiting = run.body(Buffer.from(BODY.repeat(16_000)));
    assert.ok(waiting instanceof Promise);
    await waiting;
    run.abort();
  });

  it('tries only the lowest signatures, and fetches no other keys', async () => {
    const { offer, resolver } = await authSite(ZONE);
    const others = Array.from({ length: 50 }, (_, index) => signature(`d${index}.test`, FROM));
    const { header } = await offer([...others, ...SIGNED]);
    assert.match(header, /dkim=pass header.d=org.test .* dkim=policy reason="signatures too .* dmarc=pass/);
    assert.equal(resolver.asked.filter((query) => query.includes('_domainkey')).length, MAX_SIGNATURES);
  });

  it('neither rejects for a limit of its own, nor lets it be a way round DMARC', async () => {
    const { offer } = await authSite(ZONE, STRICT);
    const many = (text) => Array(5).fill(text.repeat(MAX_LINE_BYTES / 4 / text.length));
    for (const [headers, chunks, reason] of [
      [[...many('X-Pad: x'), ...SIGNED], [BODY], 'header too large'],
      [[`X-Pad: x${'\r\n x'.repeat(2000)}`, ...SIGNED], [BODY], 'header too large'],
      [[`${SIGNED[0]}; z=${'x'.repeat(9000)}`, FROM], [BODY], 'signatures too many or too large'],
      [[`X-Pad: x${'\r'.repeat(2000)}x`, ...SIGNED], [BODY], 'header too large'],
      [SIGNED, many('x'), 'body line too long'],
      [SIGNED, ['x\r\r\n', ...many('\r\n')], 'body line too long'],
    ]) {
      const { code, header } = await offer(headers, { chunks });
      assert.equal(code, 450, reason);
      assert.ok(header.includes(`dkim=policy reason="${reason}"; dmarc=fail`), header);
    }
    assert.equal((await offer([...many('X-Pad: x'), FROM])).code, 550);
    const blank = [BODY, '\r', ...many('\n\r'), '\n'];
    assert.equal((await offer(SIGNED, { chunks: blank })).code, 250);
  });

  it("keeps a sender's text from adding a result or a line to the header", async function () {
    this.timeout(20_000);
    const { offer, open } = await authSite(ZONE);
    const pieces = [
      '; dkim=pass',
      ' dmarc=pass',
      '"',
      '(',
      ')',
      '\\',
      '\r\n ',
      'é',
      '@',
      '.',
      'x'.repeat(600),
      'a',
    ];
    const text = fc.array(fc.constantFrom(...pieces), { maxLength: 4 }).map((parts) => parts.join(''));
    const pair = '[a-z.]+=(?:[\\w.-]+|"[\\w .:?+/-]*")';
    const line = new RegExp(`^\\t${pair}(?: ${pair})*;?$`);
    const property = fc.asyncProperty(text, fc.constantFrom('a', 'd', 's', 'b', 'i'), async (evil, tag) => {
      const session = Object.assign(open(), { helo: evil });
      const forged = SIGNED[0].replace(/; b=|$/, '; i=@org.test$&').replace(` ${tag}=`, ` ${tag}=x${evil}`);
      const sender = tag === 'a' ? '' : `${evil}@${evil}.test`;
      const { added } = await offer([forged, `From: a@${evil}org.test`], { sender, session });
      const [, ...lines] = added[0].split('\n');
      for (const each of lines) assert.ok(line.test(each) && each.length < 998, each);
      assert.deepEqual(added[0].match(/\t(spf|dkim|dmarc)=/g), ['\tspf=', '\tdkim=', '\tdmarc=']);
      assert.doesNotMatch(added[0], /=pass/);
    });
    await fc.assert(property, { ...SEED, numRuns: 150 });
  });
});
