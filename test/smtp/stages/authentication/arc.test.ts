import assert from 'node:assert/strict';
import { arcCheck } from '../../../../src/smtp/stages/authentication/arc.js';
import { OptionalRun } from '../../../../src/smtp/stages/authentication/optional.js';
import { testClock } from '../../../fixtures.js';
import { fakeResolver } from '../../../protocols/dns/fake.js';
import { seal, SEAL_KEY } from './sealer.js';
import { authSite, BODY, dmarc, headerField, signature, txt } from './site.js';

const LINES = ['From: a@bank.test', 'Subject: Hello'];
const ZONE = {
  '_dmarc.bank.test': dmarc('p=reject'),
  's._domainkey.list.test': txt(SEAL_KEY),
  's._domainkey.other.test': txt(SEAL_KEY),
};
const by = (...domains) => domains.reduce((lines, domain) => seal(lines, BODY, domain), LINES);
const failedAt = (lines) => seal(lines, BODY, 'list.test', { found: 'spf=none; dmarc=fail' });
const dead = (domain) => ({ zone: { [`s._domainkey.${domain}`]: 'timed out' } });
const padded = (lines) => [...Array(10_000).fill('X: y'), ...lines];
const MORE = { chunks: [BODY, 'More.\r\n'] };

describe('ARC', () => {
  const signed = [signature('bank.test', LINES[0]), ...LINES];
  for (const [title, lines, code, result, { zone, chunks, sealers = ['list.test'] } = {}] of [
    ['a listed sealer', by('list.test'), 250, /dmarc=fail .* arc=pass header.d=list.test$/],
    ['a listed sealer after another', by('other.test', 'list.test'), 250, /arc=pass/],
    [
      'a seal over a DKIM signature',
      seal(signed, BODY, 'list.test', { names: ['From', 'DKIM-Signature'] }),
      250,
      /arc=pass/,
    ],
    ['50 sets', by(...Array(50).fill('list.test')), 250, /arc=pass/],
    ['a failure only after a listed sealer', failedAt(by('list.test')), 250, /arc=pass header/],
    ['no sealers listed', by('list.test'), 550, /policy.dmarc=reject$/, { sealers: [] }],
    ['no chain', LINES, 550, /arc=none/],
    ['another sealer', by('other.test'), 550, /arc=pass reason="the newest sealer is not/],
    ['another sealer after a listed one', by('list.test', 'other.test'), 550, /is not listed/],
    ['a forgery that the list sealed', failedAt(LINES), 550, /had failed/],
    ['a pass that only another sealer saw', failedAt(by('other.test')), 550, /had failed/],
    ['an altered body', by('list.test'), 550, /arc=fail/, MORE],
    ['an altered subject', by('list.test').with(-1, 'Subject: Pay'), 550, /arc=fail/],
    ['altered results', failedAt(LINES).map((line) => line.replace('=fail', '=pass')), 550, /arc=fail/],
    ['an added From', ['From: boss@bank.test', ...by('list.test')], 550, /arc=pass reason="several From/],
    [
      'text after l=',
      seal(LINES, BODY, 'list.test', { tags: ` l=${BODY.length};` }),
      550,
      /not signed/,
      MORE,
    ],
    ['100 sets', by(...Array(100).fill('list.test')), 550, /arc=fail/],
    ["a listed sealer's dead DNS", by('list.test'), 450, /arc=temperror/, dead('list.test')],
    ["another sealer's dead DNS", by('other.test'), 550, /arc=temperror/, dead('other.test')],
    ['10,000 fields', padded(by('list.test')), 450, /arc=policy reason="header too large/],
    ['an endless line', by('list.test'), 450, /arc=policy/, { chunks: ['x'.repeat(300_000)] }],
  ]) {
    it(`answers ${code} to ${title}`, async () => {
      const settings = { arc_sealers: sealers, dmarc_reject: 'reject' };
      const site = await authSite({ ...ZONE, ...zone }, settings, { mode: 'enforce' });
      const outcome = await site.offer(lines, { chunks });
      assert.match(outcome.header, result);
      assert.equal(outcome.code, code);
    });
  }

  it("leaves a listed sealer's message in doubt when the check itself breaks", async () => {
    for (const [sealer, spares] of [
      ['list.test', 'perhaps'],
      ['other.test', undefined],
    ]) {
      const run = new OptionalRun(arcCheck(['list.test'], testClock()), {}, fakeResolver(ZONE), 8000);
      for (const line of by(sealer)) run.header(headerField(line));
      // No chunk at all makes the reader throw.
      await run.body(undefined);
      const report = await run.end(Promise.resolve({ result: 'fail' }));
      assert.deepEqual([report.findings[0].reason, report.spares], ['arc-unchecked', spares]);
    }
  });
});
