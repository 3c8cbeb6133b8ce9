import assert from 'node:assert/strict';
import { VerdictsAhead } from '../../../src/daemon/processes/worker/ahead.js';
import { ADMISSIONS } from '../../../src/gate/nftables/labels.js';
import { ip, MINUTE, SECOND, testClock, testConfig } from '../../fixtures.js';

const ATTEMPT = { client: ip('198.51.100.7'), clientPort: 40_000, server: ip('192.0.2.11') };

function listening(gate = {}) {
  const clock = testClock();
  const ahead = new VerdictsAhead(clock);
  ahead.configure(testConfig({ gate }).gate);
  clock.pass(SECOND);
  return {
    ahead,
    clock,
    report: (reason) => ahead.note({ ...ATTEMPT, kind: 'connect', reason }),
    reason: (changes = {}, port = 25) => ahead.decision({ ...ATTEMPT, ...changes }, port)?.reason,
  };
}

describe('verdicts that are sent ahead', () => {
  it('are kept only for known senders, and end with any other report about the same ports', () => {
    const { report, reason } = listening();
    for (const admission of ADMISSIONS) {
      report('known');
      report(admission);
      assert.equal(reason(), admission === 'known' ? 'known' : undefined, admission);
    }
  });

  it('hold for that very connection', () => {
    const { report, reason } = listening();
    report('known');
    const others = [{ client: ip('198.51.100.8') }, { clientPort: 40_001 }, { server: ip('172.17.0.2') }];
    assert.deepEqual(
      [reason(), reason({}, 587), ...others.map((each) => reason(each))],
      ['known', ...Array(4)],
    );
  });

  it('end before the sender could have been forgotten', () => {
    const { report, reason, clock } = listening({ known_for: '1m' });
    report('known');
    clock.pass(MINUTE - 2 * SECOND);
    assert.equal(reason(), 'known');
    clock.pass(SECOND);
    assert.equal(reason(), undefined);
  });

  it('are dropped after a change, with those that were still on their way', () => {
    const { ahead, report, reason, clock } = listening();
    report('known');
    ahead.distrust();
    report('known');
    assert.equal(reason(), undefined);
    clock.pass(SECOND);
    report('known');
    assert.equal(reason(), 'known');
  });
});
