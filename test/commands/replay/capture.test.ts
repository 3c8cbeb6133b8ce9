import assert from 'node:assert/strict';
import fc from 'fast-check';
import { CaptureParser, Damage } from '../../../src/commands/replay/capture.js';
import { segmentOf } from '../../../src/commands/replay/segment.js';
import { ip, SEED } from '../../fixtures.js';
import { capture, LINKS, packet } from './captures.js';

const bytes = fc.uint8Array({ minLength: 1, maxLength: 90 }).map((each) => Buffer.from(each));
const frames = fc.array(fc.record({ at: fc.integer({ min: 0, max: 4e12 }), bytes }), { maxLength: 8 });
const form = fc.record({ ng: fc.boolean(), little: fc.boolean(), nano: fc.boolean() });
const segment = fc.record({
  ends: fc.oneof(fc.tuple(fc.ipV4(), fc.ipV4()), fc.constant(['2001:db8:1::7', '2001:db8::10'])),
  port: fc.nat(65_535),
  sequence: fc.nat(2 ** 32 - 1),
  flags: fc.nat(255),
  text: fc.string(),
});

function parse(file, step = file.length) {
  const read = [];
  const parser = new CaptureParser(({ at, bytes }) => read.push({ at, bytes }));
  try {
    for (let at = 0; at < file.length; at += step) parser.push(file.subarray(at, at + step));
    parser.end();
    return { read, damaged: false };
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    return { read, damaged: true };
  }
}

const plain = (written) => written.map((frame) => ({ ...frame }));

describe('the capture parser', () => {
  it('reads every format and byte order, however the stream is split', () => {
    const property = fc.property(frames, form, fc.integer({ min: 1, max: 200 }), (written, how, step) =>
      assert.deepEqual(parse(capture(written, how), step), { read: plain(written), damaged: false }),
    );
    fc.assert(property, SEED);
  });

  it('reads pcapng sections of different byte orders in one file', () => {
    const frame = { at: 5, bytes: Buffer.of(1) };
    const file = Buffer.concat(
      [true, false].map((little) => capture([frame], { ng: true, little, nano: little })),
    );
    assert.deepEqual(parse(file), { read: [frame, frame], damaged: false });
  });

  it('gives every whole frame before a cut, and reports the cut', () => {
    const property = fc.property(frames, form, fc.integer({ min: 1, max: 16 }), (written, how, cut) =>
      assert.deepEqual(parse(capture(written, how).subarray(0, -cut + (cut === 16))), {
        read: plain(written.slice(0, -1)),
        damaged: true,
      }),
    );
    fc.assert(property, SEED);
  });

  it('meets any corruption with Damage or with times that can be printed', () => {
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1 });
    const property = fc.property(frames, form, changes, (written, how, edits) => {
      const file = capture(written, how);
      for (const [at, value] of edits) file[at % file.length] = value;
      for (const { at } of parse(file).read) assert.ok(at >= 0 && new Date(at).toISOString());
    });
    fc.assert(property, { ...SEED, numRuns: 2000 });
  });
});

describe('the segment decoder', () => {
  for (const [name, [linkType, wrap]] of Object.entries(LINKS)) {
    it(`finds TCP in ${name} frames, and survives their being cut or corrupted`, () => {
      const property = fc.property(
        segment,
        fc.nat(80),
        fc.nat(255),
        ({ ends: [from, to], ...tcp }, at, value) => {
          const frame = { at: 0, linkType, bytes: wrap(packet({ from, to, ...tcp })) };
          const { port: sourcePort, sequence, flags, text } = tcp;
          const expected = {
            source: ip(from),
            target: ip(to),
            sourcePort,
            sequence,
            flags,
            payload: Buffer.from(text),
          };
          assert.deepEqual(segmentOf(frame, 25), expected);
          assert.equal(segmentOf(frame, 587), undefined);
          assert.equal(
            segmentOf({ ...frame, bytes: frame.bytes.subarray(0, at) }, 25)?.sequence ?? sequence,
            sequence,
          );
          frame.bytes[at] = value;
          assert.doesNotThrow(() => segmentOf(frame, 25));
        },
      );
      fc.assert(property, { ...SEED, numRuns: 300 });
    });
  }
});
