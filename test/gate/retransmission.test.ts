import assert from 'node:assert/strict';
import { judgeSyn } from '../../src/gate/interpreter.js';
import { MemorySets } from '../../src/gate/memory-sets.js';
import { gateProgram } from '../../src/gate/rules.js';
import { ip, MINUTE, SECOND, testClock } from '../fixtures.js';
import { modelConfig } from './model.js';

describe('a SYN that is sent to the primary again', () => {
  for (const [what, changes] of Object.entries({ with: { evidence: {} }, without: {} })) {
    it(`is reset at any time within the hold, ${what} [evidence]`, () => {
      const program = gateProgram(modelConfig(changes), 'packets');
      const attempt = { client: ip('198.51.100.7'), clientPort: 1024, server: ip('192.0.2.10') };
      for (const seconds of [1, 3, 6, 7, 9]) {
        const clock = testClock();
        const sets = new MemorySets(clock);
        const syn = () => judgeSyn(program, sets, attempt, { kind: 'primary', group: 0 }).kind;
        const first = syn();
        clock.pass(seconds * SECOND);
        assert.deepEqual([seconds, first, syn()], [seconds, 'drop', 'reset']);
      }
    });
  }
});

describe("a second connection to the primary, before the first one's SYN comes again", () => {
  /** What the primary does with each SYN, a number being a wait. */
  function answers(changes, ...steps) {
    const [program, clock] = [gateProgram(modelConfig(changes), 'packets'), testClock()];
    const sets = new MemorySets(clock);
    return steps.flatMap((step, clientPort) => {
      if (typeof step === 'number') return clock.pass(step) ?? [];
      const attempt = { client: ip(step), clientPort, server: ip('192.0.2.10') };
      return judgeSyn(program, sets, attempt, { kind: 'primary', group: 0 }).kind;
    });
  }
  const CLUSTER = { store: 'redis://192.0.2.5' };
  const [SENDER, NEIGHBOUR] = ['198.51.100.7', '198.51.100.8'];

  it('is reset at once on one machine', () => {
    assert.deepEqual(answers({}, SENDER, SENDER), ['drop', 'reset']);
  });

  for (const changes of [{}, { evidence: {} }, { preset: 'thesis' }]) {
    it(`is dropped while the note travels to the other machines, with ${JSON.stringify(changes)}`, () => {
      const steps = [SENDER, SENDER, NEIGHBOUR, 749, SENDER, 1, SENDER, NEIGHBOUR];
      assert.equal(
        answers({ ...changes, ...CLUSTER }, ...steps).join(' '),
        'drop drop drop drop reset reset',
      );
    });
  }

  it("is dropped when the others' copy of the note is about to end, and not while refusals renew it", () => {
    assert.deepEqual(answers(CLUSTER, NEIGHBOUR, 9950, SENDER, SECOND, SENDER), ['drop', 'drop', 'reset']);
    assert.deepEqual(answers(CLUSTER, NEIGHBOUR, 8000, NEIGHBOUR, 8000, SENDER), ['drop', 'reset', 'reset']);
  });

  it('is dropped though a forged SYN was admitted and noted, of which nobody is told', () => {
    const steps = [NEIGHBOUR, 5 * MINUTE, NEIGHBOUR, SECOND, SENDER, SECOND, SENDER];
    assert.deepEqual(answers(CLUSTER, ...steps), ['drop', 'admit', 'drop', 'reset']);
  });
});
