import assert from 'node:assert/strict';
import { judgeSyn } from '../../src/gate/interpreter.js';
import { MemorySets } from '../../src/gate/memory-sets.js';
import { gateProgram } from '../../src/gate/rules.js';
import { ip, SECOND, testClock } from '../fixtures.js';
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
