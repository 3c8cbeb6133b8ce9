/** Hashes a body and undoes recipes on it as it streams past, keeping none of it (sections 5.2 and 6.1). */
import { createHash, type Hash } from 'node:crypto';
import type { Step } from './steps.js';

const [CR, LF] = [13, 10];
const CRLF = Buffer.from('\r\n');
const BREAKS = Buffer.alloc(64 * 1024, CRLF);

export class BodyHash {
  private readonly hashes = new Map<string, Hash>();
  /** Bytes of CRLF after CRLF, perhaps with a last CR, that count only if more text follows. */
  private held = 0;

  want(algorithm: string): void {
    this.hashes.set(algorithm, createHash(algorithm));
  }

  write(chunk: Buffer): void {
    let start = 0;
    while (start < chunk.length && chunk[start] === ((this.held + start) % 2 ? LF : CR)) start++;
    this.held += start;
    if (start === chunk.length) return;
    let end = chunk.at(-1) === CR ? chunk.length - 1 : chunk.length;
    while (end - 2 >= start && chunk[end - 1] === LF && chunk[end - 2] === CR) end -= 2;
    this.release();
    this.update(chunk.subarray(start, end));
    this.held = chunk.length - end;
  }

  end(): Map<string, Buffer> {
    if (this.held % 2) this.release();
    this.update(CRLF);
    return new Map([...this.hashes].map(([algorithm, hash]) => [algorithm, hash.digest()]));
  }

  private release(): void {
    for (; this.held > 0; this.held -= BREAKS.length) this.update(BREAKS.subarray(0, this.held));
  }

  private update(bytes: Buffer): void {
    for (const hash of this.hashes.values()) hash.update(bytes);
  }
}

/** Turns the pieces of a body into those of the one before it. */
export class BodyUndo {
  private step = 0;
  /** The line that the next byte belongs to. */
  private line = 1;
  private inLine = false;

  constructor(private readonly steps: readonly Step[]) {}

  /** After `end`: whether the body had every line that the recipe copies. */
  get complete(): boolean {
    return this.step === this.steps.length;
  }

  write(chunk: Buffer): Buffer {
    const pieces: Buffer[] = [];
    let at = 0;
    for (let step; (step = this.steps[this.step]); this.step++) {
      if ('lines' in step) {
        pieces.push(Buffer.from(`${step.lines.join('\r\n')}\r\n`, 'latin1'));
        continue;
      }
      const start = this.seek(chunk, at, step.first);
      at = this.seek(chunk, start, step.last + 1);
      pieces.push(chunk.subarray(start, at));
      if (this.line <= step.last) break;
    }
    if (chunk.length > 0) this.inLine = chunk.at(-1) !== LF;
    return Buffer.concat(pieces);
  }

  end(): Buffer {
    return this.write(this.inLine ? CRLF : Buffer.alloc(0));
  }

  /** Byte by byte, since a call of indexOf for each line is far slower on a body of blank ones. */
  private seek(chunk: Buffer, from: number, line: number): number {
    let at = from;
    while (this.line < line && at < chunk.length) if (chunk[at++] === LF) this.line++;
    return at;
  }
}
