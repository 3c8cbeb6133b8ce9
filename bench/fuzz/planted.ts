// One fault of each kind, for `npm run fuzz -- --planted`, which fails unless the fuzzer finds them all.
import assert from 'node:assert/strict';
import type { Targets } from './target.js';

const samples = ['abcdefgh'];
const hoard: Buffer[] = [];

/** Each target's name ends in the first word of the finding that it must give. */
export const targets: Targets = {
  // Four bytes must be right at once, so only a search that coverage guides gets there.
  'planted-RangeError': {
    samples,
    run(bytes) {
      if (bytes[0] !== 0x8b) return 1;
      if (bytes[2] !== 0x9d) return 2;
      if (bytes[4] !== 0xa7) return 3;
      if (bytes[6] !== 0xd3) return 4;
      return bytes.readUInt8(bytes.length);
    },
  },
  'planted-AssertionError': {
    samples,
    run: (bytes) => assert.equal(bytes.toString().toLowerCase().length, bytes.toString().length),
  },
  'planted-hang': { samples, run: (bytes) => /^(\w+\s?)*$/.test(bytes.toString()) },
  'planted-memory': {
    samples,
    patience: 30,
    run(bytes) {
      while (bytes[0] === 0) hoard.push(Buffer.alloc(1 << 20, 1));
    },
  },
  'planted-crash': { samples, run: (bytes) => bytes[0] === 0 && process.kill(process.pid, 'SIGKILL') },
};
