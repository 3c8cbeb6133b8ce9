/**
 * Keeps mailauth's body hashes from collecting a message in memory. `relaxed` holds a line until it ends.
 * `simple` counts blank lines, but holds them all once it has met a CR without its LF, even at a chunk's end.
 */
export const MAX_LINE_BYTES = 256 * 1024;

const [CR, LF] = [13, 10];
const NOTHING: Buffer = Buffer.alloc(0);

export class BodyBound {
  /** A final CR, which waits for its LF. It belongs at the end of the body if no chunk follows. */
  rest = NOTHING;
  private line = 0;
  private heldBreaks = 0;

  /** The bytes to hash next, or undefined if that would take too much memory. */
  pass(chunk: Buffer): Buffer | undefined {
    const joined = this.rest.length > 0 ? Buffer.concat([this.rest, chunk]) : chunk;
    this.rest = joined.at(-1) === CR ? Buffer.of(CR) : NOTHING;
    const bytes = joined.subarray(0, joined.length - this.rest.length);

    const lastBreak = bytes.lastIndexOf(LF);
    this.line = lastBreak < 0 ? this.line + bytes.length : bytes.length - lastBreak - 1;

    let start = bytes.length;
    while (start > 0 && (bytes[start - 1] === CR || bytes[start - 1] === LF)) start--;
    const breaks = bytes.subarray(start);
    if (start > 0) this.heldBreaks = 0;
    if (this.heldBreaks > 0 || breaks.at(-1) === CR || breaks.includes('\r\r'))
      this.heldBreaks += breaks.length;

    return Math.max(this.line, this.heldBreaks) > MAX_LINE_BYTES ? undefined : bytes;
  }
}
