/** Keeps the header fields of one message for verification, within bounds. */
import type { HeaderField } from '../stage.js';

const MAX_HEADER_BYTES = 256 * 1024;
/** mailauth's work grows with the square of the lines, and with their product with a signature's `h=`. */
const MAX_HEADER_LINES = 2000;
export const MAX_SIGNATURES = 10;
export const MAX_SIGNATURE_BYTES = 8 * 1024;
export const MAX_FROM_BYTES = 16 * 1024;

const CRLF = Buffer.from('\r\n');

/** By CR, since a run of bare ones costs mailauth as much as that many lines. */
function countLines(raw: Buffer): number {
  let lines = 0;
  for (let at = raw.indexOf(13); at >= 0; at = raw.indexOf(13, at + 1)) lines++;
  return lines;
}

export interface Signed {
  /** The header section with its empty line, less the signatures that are not to be tried. */
  readonly bytes: Buffer;
  readonly signatures: readonly string[];
  /** Why some or all signatures were left out. */
  readonly limit?: string;
}

export class HeaderBlock {
  private readonly fields: { name: string; raw: Buffer }[] = [];
  private bytes = 0;
  private lines = 0;
  private fromBytes = 0;
  private hasSignature = false;

  add({ name: written, raw }: HeaderField): void {
    const name = written.trim().toLowerCase();
    this.hasSignature ||= name === 'dkim-signature';
    if (name === 'from') this.fromBytes += raw.length;
    this.bytes += raw.length;
    this.lines += countLines(raw);
    if (!this.overflowed) this.fields.push({ name, raw });
  }

  /** The header section with its empty line, unless it is past a limit. */
  whole(): Buffer | undefined {
    return this.overflowed ? undefined : Buffer.concat([...this.fields.map(({ raw }) => raw), CRLF]);
  }

  signed(): Signed {
    if (this.overflowed)
      return { bytes: CRLF, signatures: [], limit: this.hasSignature ? 'header too large' : undefined };
    const all = this.fields.filter(({ name }) => name === 'dkim-signature');
    // The author's signature is the oldest, and so the lowest.
    const tried = all.filter(({ raw }) => raw.length <= MAX_SIGNATURE_BYTES).slice(-MAX_SIGNATURES);
    const signatures = tried.map(({ raw }) => raw.toString());
    // mailauth would verify an ARC set too, and wait for its key.
    const needsArc = signatures.some((text) => /[=:\s]arc-/i.test(text));
    const kept = this.fields.filter((field) =>
      field.name === 'dkim-signature' ? tried.includes(field) : needsArc || !field.name.startsWith('arc-'),
    );
    return {
      bytes: Buffer.concat([...kept.map(({ raw }) => raw), CRLF]),
      signatures,
      limit: tried.length < all.length ? 'signatures too many or too large' : undefined,
    };
  }

  private get overflowed(): boolean {
    return this.bytes > MAX_HEADER_BYTES || this.lines > MAX_HEADER_LINES || this.fromBytes > MAX_FROM_BYTES;
  }
}
