import assert from 'node:assert/strict';
import { LIMITS, lookUpSenders, neverReachedSmtp } from '../../../src/commands/report/lookups.js';
import { outline } from '../../../src/commands/report/outline.js';
import { summarise } from '../../../src/commands/report/summary.js';
import { Tally } from '../../../src/commands/report/tally.js';
import { reportText } from '../../../src/commands/report/text.js';
import { MINUTE } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { PRIMARY, SECONDARY, TERTIARY, traffic } from './traffic.js';

const at = (network) => `198.18.${network}.7`;
const ON = { evidence: true, greylist: true };
const GREYLIST = [{ event: 'would defer', stage: 'greylist', reason: 'greylisted' }];
const treatments = ({ senders }) => senders.map(({ enforce }) => enforce);

describe('the report with evidence', () => {
  function observed() {
    const site = traffic('observe');
    ['listed', 'named,spf', 'named', 'doubtful', 'unknown'].forEach((evidence, index) =>
      site.visit(at(index), SECONDARY, {
        evidence,
        name: `${'abcde'[index]}.shop.test`,
        helo: `${'abcde'[index]}.shop.test`,
      }),
    );
    site.deliver(at(5), { evidence: 'named' });
    site.deliver(at(6), { evidence: 'doubtful', findings: GREYLIST });
    return site;
  }

  it('turns no listed or named sender away, and greylists a doubtful one that falls back', () => {
    const report = observed().report(undefined, ON);
    assert.deepEqual(treatments(report), [
      'accepted',
      'accepted',
      'greylisted',
      'turned-away',
      'turned-away',
      'accepted',
      'greylisted',
    ]);
    assert.deepEqual(report.legitimate.listed.map(({ client }) => client).sort(), [at(2), at(3), at(4)]);
    assert.match(reportText(report).join('\n'), /\n {2}doubtful +2 +0 +1 +1 +0\n/);
  });

  it('does not go by evidence that is switched off', () => {
    const report = observed().report(undefined, { ...ON, evidence: false });
    assert.equal(report.enforce['turned-away'], 5);
  });

  it('opens with the senders to act on, and ends with the thesis', () => {
    const titles = outline(observed().report()).map(({ title }) => title);
    assert.match(`${titles[0]} / ${titles.at(-1)}`, /^Look legitimate .* thesis$/);
  });

  it('says nothing of a gate on a site with one address', () => {
    const tally = new Tally();
    const mail = { at: 0, name: 'unknown', helo: 'pc', event: 'verdict', result: 'none', reason: 'unseen' };
    tally.smtp({ ...mail, client: at(1), evidence: 'named' });
    for (const entry of [GREYLIST[0], {}])
      tally.smtp({ ...mail, client: at(2), evidence: 'doubtful', ...entry });
    const report = summarise(
      tally,
      { kind: 'journal', name: '', warnings: [], rules: { ...ON, gated: false } },
      true,
    );
    assert.deepEqual(treatments(report), ['accepted', 'greylisted']);
    assert.doesNotMatch(reportText(report).join('\n'), /thesis|primary|At the gate/);
  });
});

describe("the report's lookups", () => {
  const SOURCES = { lists: [], byName: () => undefined };
  const QUICK = { ...LIMITS, perSecond: 1000 };
  const pointer = (network) => `7.${network}.18.198.in-addr.arpa`;

  async function looked(site, resolver, limits = QUICK) {
    const tally = new Tally();
    for (const entry of site.journal.gate) tally.gate(entry);
    for (const entry of site.journal.smtp) tally.smtp(entry);
    const lookups = await lookUpSenders(
      [...tally.senders.values()].filter(neverReachedSmtp),
      resolver,
      SOURCES,
      limits,
    );
    return summarise(tally, { kind: 'journal', name: '', warnings: [], rules: ON, lookups }, true);
  }

  it('find the legitimate sender among those that never reached SMTP', async () => {
    const site = traffic('observe');
    for (const network of [1, 2, 3, 4]) site.visit(at(network), PRIMARY);
    site.deliver(at(5));
    const report = await looked(
      site,
      fakeResolver({
        [pointer(1)]: { PTR: ['mail.shop.test'] },
        'mail.shop.test': { A: [at(1)] },
        [pointer(2)]: { PTR: ['mail.shop.test'] },
        [pointer(3)]: 'SERVFAIL',
      }),
    );
    assert.deepEqual(report.lookups, { wanted: 4, answered: 3, failed: 1, skipped: 0 });
    assert.deepEqual(
      report.legitimate.listed.map(({ name, enforce }) => [name, enforce]),
      [['mail.shop.test', 'greylisted']],
    );
  });

  it('take the most promising first, and say how many they left', async () => {
    const site = traffic('enforce');
    site.visit(at(1), PRIMARY);
    site.clock.pass(4.5 * MINUTE);
    for (const network of [1, 2]) site.visit(at(network), PRIMARY);
    site.visit(at(3), TERTIARY);
    const resolver = fakeResolver({});
    const { warnings } = await looked(site, resolver, { ...QUICK, senders: 2 });
    assert.deepEqual(resolver.asked, [`PTR ${pointer(1)}`, `PTR ${pointer(2)}`]);
    assert.match(warnings[0], /^Of 3 senders that never reached SMTP, 1 not looked up/);
  });

  it('stop at a dead resolver, and when their time is over', async () => {
    const site = traffic('observe');
    for (let network = 0; network < 80; network++) site.visit(at(network), PRIMARY);
    const dead = { lookup: async () => ({ kind: 'failed', cause: 'refused' }) };
    assert.deepEqual((await looked(site, dead)).lookups, {
      wanted: 80,
      answered: 0,
      failed: 50,
      skipped: 30,
    });
    assert.equal((await looked(site, fakeResolver({}), { ...QUICK, time: -1 })).lookups.skipped, 80);
  });
});
