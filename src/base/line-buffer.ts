/**
 * Lines that wait to be written, built as bytes. Joining them as strings would cost as much as the decision
 * that they record, and leave work for the garbage collector.
 */
const CHUNK_BYTES = 256 * 1024;
/** In UTF-8, for one UTF-16 unit. */
const MOST_BYTES = 3;
const NEWLINE = 10;

/** For each ASCII code, whether it may stand as it is. */
export type Alphabet = Uint8Array;

export function alphabetOf(pattern: RegExp): Alphabet {
  return Uint8Array.from({ length: 128 }, (_, code) => Number(pattern.test(String.fromCharCode(code))));
}

const ASCII = new Uint8Array(128).fill(1);

export class LineBuffer {
  private full: Buffer[] = [];
  private fullBytes = 0;
  private chunk = Buffer.alloc(0);
  private start = 0;
  private end = 0;

  /** Bytes that wait. */
  get length(): number {
    return this.fullBytes + this.end - this.start;
  }

  add(text: string): void {
    if (this.addIfIn(ASCII, text)) return;
    this.reserve(text.length * MOST_BYTES);
    this.end += this.chunk.write(text, this.end);
  }

  /** A long text is copied faster in one call than character by character. */
  addLine(text: string): void {
    this.reserve(text.length * MOST_BYTES + 1);
    this.end += this.chunk.write(text, this.end);
    this.chunk[this.end++] = NEWLINE;
  }

  /** False, with nothing added, if the text has any other character. */
  addIfIn(alphabet: Alphabet, text: string): boolean {
    const { length } = text;
    this.reserve(length);
    const { chunk, end } = this;
    for (let index = 0; index < length; index++) {
      const code = text.charCodeAt(index);
      if (code > 127 || alphabet[code] === 0) return false;
      chunk[end + index] = code;
    }
    this.end += length;
    return true;
  }

  /** The bytes are never overwritten. */
  take(): Buffer[] {
    this.seal();
    const { full } = this;
    [this.full, this.fullBytes] = [[], 0];
    return full;
  }

  private reserve(bytes: number): void {
    if (this.end + bytes <= this.chunk.length) return;
    this.seal();
    [this.chunk, this.start, this.end] = [Buffer.allocUnsafeSlow(Math.max(CHUNK_BYTES, bytes)), 0, 0];
  }

  private seal(): void {
    if (this.end > this.start) this.full.push(this.chunk.subarray(this.start, this.end));
    this.fullBytes += this.end - this.start;
    this.start = this.end;
  }
}
