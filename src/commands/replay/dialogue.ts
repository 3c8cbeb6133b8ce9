/** Picks the HELO and the first envelope out of what a client sends in the clear. */
import type { Envelope } from '../report/tally.js';

/** Of one connection. Its first envelope comes well before that. */
const MAX_BYTES = 2048;
const COMMAND = /^(?:(?:EHLO|HELO) +(.*)|MAIL FROM: *<(.*?)>|RCPT TO: *<(.*?)>|(STARTTLS|DATA|BDAT))/is;

export class Dialogue {
  private left = MAX_BYTES;
  private helo = '';
  private from: string | undefined;

  /** What is known so far, if this segment added to it. A command split between segments is missed. */
  read(payload: Buffer, at: number): Envelope | undefined {
    if (this.left <= 0) return undefined;
    const text = payload.toString('utf8', 0, this.left);
    this.left -= payload.length;
    let envelope: Envelope | undefined;
    for (const line of text.split('\n').slice(0, -1)) {
      const [matched, helo, from, to, last] = COMMAND.exec(line.trimEnd()) ?? [];
      if (!matched) continue;
      this.helo = helo ?? this.helo;
      this.from = from ?? this.from;
      envelope = { at, helo: this.helo, from: this.from, to };
      if (to === undefined && !last) continue;
      this.left = 0;
      break;
    }
    return envelope;
  }
}
