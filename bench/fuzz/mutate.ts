// Makes a new input from old ones. The same seed gives the same inputs.
const MAX_INPUT = 64 * 1024;

const NUMBERS = [
  0, 1, 2, 3, 4, 8, 12, 16, 31, 32, 33, 63, 64, 127, 128, 129, 192, 255, 256, 0xc00c, 65_535, 65_536,
].concat(2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1);
const ODD_NUMBERS = [
  '-1',
  '-0',
  '1e999',
  '0.5',
  '999999999',
  '4294967296',
  '9007199254740993',
  '0x10',
  '010',
];
const ODD_TEXT = [
  ...' \t\r\n\0"\'\\()<>[]{}@.,:;=/%!#$*+-|~\ufeff\u2028\u0130\u212a\u3002\u00df\u{1f600}',
].concat(['\r\n', '\n ', '\n\n', '__proto__', 'constructor', 'xn--', '::', '::ffff:']);
const ODD_VALUES = [
  null,
  true,
  0,
  -1,
  0.5,
  1e300,
  2 ** 53,
  '',
  'constructor',
  [],
  [[]],
  [null],
  {},
  { toString: 0 },
];

type Node = Record<string, unknown>;

export class Mutator {
  private readonly words = ODD_TEXT.map((word) => Buffer.from(word));
  private readonly bytes = [0];
  private readonly learnt = new Set<string>();

  constructor(private state: number) {}

  /** From 0 to `limit` - 1, by a Weyl sequence and MurmurHash3's last step. */
  below(limit: number): number {
    let value = (this.state = (this.state + 0x9e3779b9) | 0);
    value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
    value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
    return Math.floor((((value ^ (value >>> 16)) >>> 0) / 2 ** 32) * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!;
  }

  learn(word: string): void {
    if (!this.learnt.has(word)) this.words.push(Buffer.from(word));
    this.learnt.add(word);
  }

  learnByte(value: number): void {
    if (value < 256 && !this.bytes.includes(value)) this.bytes.push(value);
  }

  next(corpus: readonly Buffer[]): Buffer {
    let bytes = this.pick(corpus);
    if (this.below(2) === 0) bytes = this.changeJson(bytes) ?? this.change(bytes, corpus);
    else for (let left = 1 + this.below(6); left > 0; left--) bytes = this.change(bytes, corpus);
    return bytes.subarray(0, MAX_INPUT);
  }

  private word(): Buffer {
    return this.words[this.below(this.below(2) ? ODD_TEXT.length : this.words.length)]!;
  }

  private change(bytes: Buffer, corpus: readonly Buffer[]): Buffer {
    const at = this.below(bytes.length + 1);
    const span = 1 + this.below(this.pick([2, 8, 64]));
    const put = (piece: Uint8Array, cut = 0, start = at): Buffer =>
      Buffer.concat([bytes.subarray(0, start), piece, bytes.subarray(start + cut)]);
    const replace = (pattern: RegExp, piece: Buffer): Buffer => {
      const found = pattern.exec(bytes.toString('latin1', at, at + 200));
      return found ? put(piece, found[0].length, at + found.index) : put(piece);
    };
    switch (this.below(11)) {
      case 0:
        return put(Buffer.of((bytes[at] ?? 0) ^ (1 << this.below(8))), 1);
      case 1:
        return put(Buffer.of(this.below(2) ? this.below(256) : this.pick(this.bytes)), 1);
      case 2: {
        const size = this.pick([1, 2, 4]);
        const number = Buffer.alloc(size);
        number.writeUIntBE(this.pick(NUMBERS) % 256 ** size, 0, size);
        return put(this.below(2) ? number : number.reverse(), size);
      }
      case 3:
        return put(Buffer.alloc(0), this.below(8) ? span : bytes.length);
      case 4:
      case 5:
        return put(this.word(), this.below(2));
      case 6:
        return replace(/[\w-]+/, this.word());
      case 7:
        return replace(/\d+/, Buffer.from(String(this.pick<unknown>(this.below(3) ? NUMBERS : ODD_NUMBERS))));
      case 8: {
        const other = this.pick(corpus);
        const from = this.below(other.length);
        return put(other.subarray(from, from + span), this.below(2) * span);
      }
      case 9: {
        const line = this.pick(this.pick(corpus).toString('latin1').split('\n'));
        return put(Buffer.from(`${line}\n`, 'latin1'), 0, bytes.lastIndexOf('\n', at) + 1);
      }
      default: {
        // Long runs show deep recursion and time that grows with the square. They are slow, so they are rare.
        const piece = this.below(2) && at < bytes.length ? bytes.subarray(at, at + span) : this.word();
        const room = Math.max(0, MAX_INPUT - bytes.length);
        const size = this.below(64) ? piece.length * (1 + this.below(this.pick([4, 4, 70]))) : room;
        return put(Buffer.alloc(Math.min(room, size - (size % piece.length)), piece));
      }
    }
  }

  /** A change to bytes seldom leaves JSON whole, so this replaces a value. Undefined if it is not JSON. */
  private changeJson(bytes: Buffer): Buffer | undefined {
    if (!'{['.includes(bytes.toString('latin1', 0, 1))) return undefined;
    try {
      const places: [Node, string][] = [];
      const root: unknown = JSON.parse(bytes.toString(), function (this: Node, key, value: unknown) {
        places.push([this, key]);
        return value;
      });
      const [[node, key], [donor, name]] = [this.pick(places), this.pick(places)];
      const word = this.word().toString();
      const value = this.pick([
        this.pick(ODD_VALUES),
        donor[name],
        word,
        [node[key]],
        { [word]: node[key] },
        undefined,
      ]);
      node[key] = structuredClone(value);
      return Buffer.from(JSON.stringify(root));
    } catch {
      return undefined;
    }
  }
}
