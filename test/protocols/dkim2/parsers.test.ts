import assert from 'node:assert/strict';
import { generateKeyPairSync } from 'node:crypto';
import fc from 'fast-check';
import { Mutator } from '../../../bench/fuzz/mutate.js';
import { attempt } from '../../../bench/fuzz/target.js';
import { targets } from '../../../bench/fuzz/targets/dkim2.js';
import { BodyHash, BodyUndo } from '../../../src/protocols/dkim2/body.js';
import { parseChain } from '../../../src/protocols/dkim2/chain.js';
import { parseRecipe } from '../../../src/protocols/dkim2/recipe.js';
import { parseKey } from '../../../src/protocols/dkim2/records.js';
import { Malformed } from '../../../src/protocols/dkim2/tags.js';
import { base64, bodyHash, KEYS } from './signer.js';

const SEEDED = { seed: 2, numRuns: 500 };

describe("DKIM2's parsers", () => {
  it('hash a body as a whole, however it is cut up', () => {
    const chunks = fc.array(fc.string({ unit: fc.constantFrom('\r', '\n', '\r\n', 'a'), maxLength: 4 }));
    const property = fc.property(chunks, (pieces) => {
      const hash = new BodyHash();
      hash.want('sha256');
      for (const piece of pieces) hash.write(Buffer.from(piece));
      assert.deepEqual(hash.end().get('sha256'), bodyHash(pieces.join('')));
    });
    fc.assert(property, SEEDED);
  });

  it('undo any edits of a body, however it is cut up', () => {
    const edits = fc.array(
      fc.tuple(fc.constantFrom('kept', 'added', 'removed'), fc.string({ maxLength: 3 })),
    );
    const property = fc.property(edits, fc.integer({ min: 1, max: 9 }), (lines, size) => {
      let [before, after, count] = ['', '', 0];
      const b = [];
      for (const [fate, line] of lines) {
        if (fate !== 'added') before += `${line}\r\n`;
        if (fate === 'removed') b.push({ d: [line] });
        else [after, count] = [`${after}${line}\r\n`, count + 1];
        if (fate === 'kept') b.push({ c: [b.at(-1)?.c?.[1] === count - 1 ? b.pop().c[0] : count, count] });
      }
      const undo = new BodyUndo(parseRecipe(Buffer.from(JSON.stringify({ b }))).body);
      let rebuilt = '';
      for (let at = 0; at < after.length; at += size)
        rebuilt += undo.write(Buffer.from(after.slice(at, at + size))).toString();
      assert.equal(rebuilt + undo.end().toString(), before);
      assert.ok(undo.complete);
    });
    fc.assert(property, SEEDED);
  });

  for (const [name, target] of Object.entries(targets)) {
    it(`throw only their own error at mutated ${name}`, async () => {
      const mutator = new Mutator(2);
      const samples = target.samples.map((sample) => Buffer.from(sample));
      const taken = new Set();
      for (let run = 0; run < 500; run++) taken.add(await attempt(target, mutator.next(samples)));
      assert.equal(taken.size, 2);
    });
  }

  it('refuse a recipe that is ambiguous, repeats lines or names an unsigned field', () => {
    for (const json of [
      '{}',
      '{"b":[],"b":null}',
      '{"b":[{"c":[1,2]},{"c":[2,3]}]}',
      '{"b":[{"c":[0,1]}]}',
      '{"b":[{"c":[1,1],"d":["x"]}]}',
      '{"b":[{"d":["a\\nb"]}]}',
      '{"b":[{"u":["Cg=="]}]}',
      '{"h":{"Subject":[]}}',
      '{"h":{"received":[]}}',
      '['.repeat(100_000) + ']'.repeat(100_000),
    ])
      assert.throws(() => parseRecipe(Buffer.from(json)), Malformed, json.slice(0, 40));
  });

  it('refuse a chain with a gap, a double or an unsigned instance', () => {
    const instance = (m) => ['message-instance', `m=${m}; h=sha256:AAAA:AAAA`];
    const hop = (i, m, more = '') => [
      'dkim2-signature',
      `i=${i};m=${m};t=1;d=a.test;nd=b.test;s=s:x:AAAA${more}`,
    ];
    assert.equal(parseChain([instance(1), hop(2, 1), hop(1, 1)]).signatures[1].number, 2);
    for (const fields of [
      [instance(1)],
      [instance(1), hop(2, 1)],
      [instance(1), hop(1, 2)],
      [instance(1), hop(1, 1), hop(1, 1)],
      [instance(1), instance(2), hop(1, 1)],
      [instance(1), instance(2), hop(1, 2), hop(2, 1), hop(3, 2)],
      [instance(1), hop(1, 1, ';d=c.test')],
      [instance(1), hop(1, 1, ';f=exploded')],
    ])
      assert.throws(() => parseChain(fields), Malformed);
  });

  it('refuse a key that is revoked, doubled or weak, and skip records of another kind', () => {
    const weak = generateKeyPairSync('rsa', { modulusLength: 512 }).publicKey.export({
      type: 'pkcs1',
      format: 'der',
    });
    assert.throws(() => parseKey(['v=DKIM1; p='], 'rsa-sha256'), /revoked/);
    assert.throws(() => parseKey([KEYS.rsa, KEYS.rsa], 'rsa-sha256'), /multiple/);
    assert.throws(() => parseKey([`p=${base64(weak)}`], 'rsa-sha256'), /too short/);
    assert.doesNotThrow(() => parseKey(['v=spf1 -all', KEYS.rsa], 'rsa-sha256'));
  });
});
