// Real rspamd and SpamAssassin, each with its stock rules, load the files in examples/ unedited.
import assert from 'node:assert/strict';
import { RESULT_OF, verdictOf } from '../../src/base/verdict.js';
import { headerValue } from '../../src/smtp/session/header.js';
import { readPeer } from '../../src/smtp/session/peer.js';
import {
  addSite,
  compose,
  describeLab,
  installSpamAssassin,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startRspamd,
  startSidecar,
  startUnbound,
} from './harness/index.js';

const recipients = ['a@example.test'];
const peer = readPeer({ client: '198.51.100.7', server: '192.0.2.11' });
const header = (reason, tags = []) =>
  `X-MXFallback: ${headerValue(verdictOf(reason), peer, 'mx.example.test', { tags })}`;
const [PASS, FAIL] = [header('fallback'), header('tertiary')];
const RECEIVED = 'Received: from a.test by b.test; Thu, 1 Jan 2026 00:00:00 +0000';

/** What is scored, the headers, and the rules that they hit. */
const CASES = [
  ...Object.entries(RESULT_OF).map(([reason, result]) => [
    `${result}; reason=${reason}`,
    [header(reason)],
    [reason === 'overflow' ? 'OVERFLOW' : result.toUpperCase()],
  ]),
  ['no header', [], []],
  ['an unknown result', ['X-MXFallback: failed; reason=other'], []],
  ['a pass with a tag named fail', [header('known', ['fail'])], ['PASS']],
  ['a fail that was folded and recased', ['x-mxfallback:\n\tFAIL;\n reason=tertiary'], ['FAIL']],
  ['a neutral that was folded', ['X-MXFallback: neutral;\n\treason=retry'], ['NEUTRAL']],
  ['a fail under a forged pass', [PASS, RECEIVED, FAIL], ['FAIL', 'MULTIPLE']],
  ['a fail above a forged pass', [FAIL, RECEIVED, PASS], ['FAIL', 'MULTIPLE']],
  [
    'a fail among 200 forged passes',
    [...Array(100).fill(PASS), FAIL, ...Array(100).fill(PASS)],
    ['FAIL', 'MULTIPLE'],
  ],
  ['a fail under an empty copy', ['X-MXFallback:', FAIL], ['FAIL', 'MULTIPLE']],
  ['a fail under a forged neutral', [header('retry'), FAIL], ['FAIL', 'MULTIPLE']],
  ['a neutral under a forged overflow', [header('overflow'), header('retry')], ['NEUTRAL', 'MULTIPLE']],
];

const SCORES = {
  rspamd: (rule) => ({ FAIL: 3, NEUTRAL: 0.5 })[rule] ?? 0,
  SpamAssassin: (rule) => ({ FAIL: 2.5, NEUTRAL: 0.5 })[rule] ?? 0.001,
};

function assertHits(filter, hits, rules) {
  assert.deepEqual(
    Object.fromEntries(Object.entries(hits).filter(([name]) => name.startsWith('MXFALLBACK'))),
    Object.fromEntries(rules.map((rule) => [`MXFALLBACK_${rule}`, SCORES[filter](rule)])),
  );
}

describeLab('content filters', (lab) => {
  const scanned = {};
  const delivered = {};

  before(async () => {
    const [site, resolver, bot, scanner] = await Promise.all([
      addSite(lab, { size: 3, ipv6: false }),
      lab.host('resolver', { addresses: [RESOLVER] }),
      lab.host('bot', { addresses: ['198.51.100.7'] }),
      lab.host('scanner', { addresses: ['192.0.2.3'] }),
    ]);
    await startUnbound(resolver);
    const config = site.config({ mode: 'observe', gate: { backend: 'smtp' }, allowlist: { providers: [] } });
    const [rspamd, spamassassin] = await Promise.all([
      startRspamd(site.host),
      installSpamAssassin(scanner),
      startSidecar(site.host, config),
    ]);
    // The policy service cannot remove a forged header, so this is where the rules have to cope with one.
    const main = [`smtpd_milters = ${rspamd.milter}`];
    const postfix = await startPostfix(site.host, { domains: [site.domain], policy: true, main });
    const to = site.mx[2].addresses[0];
    const sent = await new SmtpClient(bot).attempt({ to }, { recipients, headers: [PASS] });
    assert.ok(sent.accepted, sent.replies.at(-1)?.text);
    const [message] = await postfix.mailbox.waitFor(sent.id);

    const messages = CASES.map(([, headers]) => compose({ recipients, headers }).text);
    [scanned.rspamd, scanned.SpamAssassin] = await Promise.all([
      rspamd.scan(messages),
      spamassassin.scan([...messages, message.text]),
    ]);
    delivered.rspamd = await rspamd.hitsOf(sent.id);
    delivered.SpamAssassin = scanned.SpamAssassin[messages.length];
  });

  for (const filter of Object.keys(SCORES)) {
    describe(filter, () => {
      CASES.forEach(([name, , rules], index) => {
        it(`scores ${name} as ${rules.join(' and ') || 'nothing'}`, () => {
          assertHits(filter, scanned[filter][index], rules);
        });
      });

      it('scores the fail of a bot that brought a forged pass through Postfix', () => {
        assertHits(filter, delivered[filter], ['FAIL', 'MULTIPLE']);
      });
    });
  }
});
