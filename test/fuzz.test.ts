// `npm run fuzz` is not part of the tests. This keeps its targets in step with the parsers.
import assert from 'node:assert/strict';
import { allTargets } from '../bench/fuzz/catalogue.js';
import { Mutator } from '../bench/fuzz/mutate.js';
import { attempt, isPlainError } from '../bench/fuzz/target.js';

describe('the fuzzer', () => {
  it('has valid samples for every target', async function () {
    this.timeout(120_000);
    const targets = await allTargets();
    const broken = [];
    for (const { name, target } of targets) {
      assert.ok(target.samples.length > 0, name);
      for (const [index, sample] of target.samples.entries()) {
        const result = await attempt(target, Buffer.from(sample)).catch((error) => error);
        if (result !== true) broken.push(`${name}, sample ${index}: ${result.stack ?? 'refused'}`);
      }
    }
    assert.ok(targets.length > 0);
    assert.equal(broken.join('\n'), '');
  });

  it('makes the same inputs from the same seed', () => {
    const inputs = (seed) => {
      const mutator = new Mutator(seed);
      return Array.from({ length: 200 }, () => mutator.next([Buffer.from('{"a":[1,"b"]}')]));
    };
    assert.deepEqual(inputs(1), inputs(1));
    assert.notDeepEqual(inputs(1), inputs(2));
  });

  it('takes only a declared error for a refusal, and none that hides a mistake of ours', async () => {
    const throwing = (error) =>
      attempt({ declared: isPlainError, run: () => Promise.reject(error) }, Buffer.of());
    assert.equal(await throwing(new Error('line 1 is wrong')), false);
    await assert.rejects(throwing(new TypeError('line 1 is wrong')));
    await assert.rejects(throwing(new Error('line 1: Cannot read properties of undefined')));
  });
});
