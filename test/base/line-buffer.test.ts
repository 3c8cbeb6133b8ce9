import assert from 'node:assert/strict';
import fc from 'fast-check';
import { alphabetOf, LineBuffer } from '../../src/base/line-buffer.js';
import { SEED } from '../fixtures.js';

describe('a line buffer', () => {
  it('gives back all text in order, across chunks, and never alters what was taken', () => {
    const piece = fc.tuple(
      fc.oneof(fc.string(), fc.string({ unit: 'grapheme' })),
      fc.constantFrom(1, 1, 9000),
      fc.boolean(),
    );
    const property = fc.property(fc.array(piece, { maxLength: 30 }), (pieces) => {
      const [buffer, taken] = [new LineBuffer(), []];
      for (const [text, times, take] of pieces) {
        const before = buffer.length;
        buffer.add(text.repeat(times));
        assert.equal(buffer.length - before, Buffer.byteLength(text) * times);
        if (take) taken.push(...buffer.take());
      }
      const expected = pieces.map(([text, times]) => text.repeat(times)).join('');
      assert.ok(Buffer.concat([...taken, ...buffer.take()]).toString() === expected);
    });
    fc.assert(property, { ...SEED, numRuns: 40 });
  });

  it('adds nothing of a text that leaves the alphabet', () => {
    const [buffer, letters] = [new LineBuffer(), alphabetOf(/[a-z]/)];
    assert.deepEqual(
      ['ab', 'c1', 'dé', 'e'].map((text) => buffer.addIfIn(letters, text)),
      [true, false, false, true],
    );
    assert.equal(Buffer.concat(buffer.take()).toString(), 'abe');
  });
});
