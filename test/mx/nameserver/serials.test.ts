import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { createSerials, isAfter } from '../../../src/mx/nameserver/serials.js';
import { DAY, scratch, SEED, testClock } from '../../fixtures.js';

function start(folder, clock, onError = assert.fail) {
  const next = createSerials(folder, clock.now, onError);
  return (written) => next(new Map([['example.test', written]])).get('example.test');
}

describe('SOA serials', () => {
  it("rise through restarts and steps of the clock or the file's serial, either way", () => {
    const written = fc.constantFrom(0, 1, 2030010101, 2029123199, 2 ** 32 - 1);
    const step = fc.tuple(fc.boolean(), fc.constantFrom(0, 1000, DAY, -DAY, -20_000 * DAY), written);
    fc.assert(
      fc.property(fc.array(step, { minLength: 1 }), (steps) => {
        const [folder, clock] = [scratch(), testClock()];
        let next = start(folder, clock);
        let last = next(0);
        for (const [restart, jump, serial] of steps) {
          if (restart) next = start(folder, clock);
          clock.jump(jump);
          const before = last;
          assert.ok(isAfter((last = next(serial)), before));
        }
      }),
      { ...SEED, numRuns: 30 },
    );
  });

  it("pass the file's own, and rise when the state is damaged", () => {
    for (const written of [1, 2030010101, 2 ** 32 - 1]) {
      const [folder, clock, errors] = [scratch(), testClock(), []];
      const first = start(folder, clock)(written);
      assert.ok(isAfter(first, written));
      writeFileSync(join(folder, 'serials.json'), '{');
      clock.pass(1000);
      assert.ok(isAfter(start(folder, clock, (error) => errors.push(error))(written), first));
      assert.match(errors.join(), /damaged/);
    }
  });

  it('go on rising when they cannot be kept', () => {
    const [file, errors] = [join(scratch(), 'file'), []];
    writeFileSync(file, '');
    const next = start(file, testClock(), (error) => errors.push(error));
    assert.equal(next(0) + 1, next(0));
    assert.match(errors.at(-1), /Make state_dir writable/);
  });
});
