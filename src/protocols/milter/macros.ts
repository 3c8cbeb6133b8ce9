/**
 * The macros in scope. Each stage holds one packet's worth, so the table is bounded. A stage's values last
 * until it or an earlier stage comes again, and those from MAIL on end with the message.
 */
import { decodeStrings, malformed } from './packet.js';

/** Command letters in the order of a session. An unknown SMTP command may come at any time, so it is last. */
const STAGES = 'CHMRTLNBEU';
const FIRST_OF_MESSAGE = STAGES.indexOf('M');

export function bareName(name: string): string {
  return name.startsWith('{') && name.endsWith('}') ? name.slice(1, -1) : name;
}

export class Macros {
  /** Names and values in turn, by stage. */
  readonly #stages: (string[] | undefined)[] = [];
  /** The stage whose macros have come, but not yet its command. */
  #announced = -1;

  define(payload: Buffer): void {
    if (payload.length === 0) throw malformed('MACRO names no stage');
    const stage = STAGES.indexOf(String.fromCharCode(payload[0]!));
    if (stage < 0) return;
    this.#dropFrom(stage);
    this.#stages[stage] = payload.length > 1 ? decodeStrings(payload.subarray(1), 'MACRO') : undefined;
    this.#announced = stage;
  }

  /** A command that comes without macros must not inherit those of, say, the previous recipient. */
  enter(command: string): void {
    const stage = STAGES.indexOf(command);
    if (stage !== this.#announced) this.#dropFrom(stage);
    this.#announced = -1;
  }

  endMessage(): void {
    this.#dropFrom(FIRST_OF_MESSAGE);
  }

  get(name: string): string | undefined {
    const bare = bareName(name);
    const braced = `{${bare}}`;
    for (let stage = this.#stages.length - 1; stage >= 0; stage--) {
      const pairs = this.#stages[stage];
      for (let at = 0; pairs && at + 1 < pairs.length; at += 2) {
        if (pairs[at] === braced || pairs[at] === bare) return pairs[at + 1];
      }
    }
    return undefined;
  }

  #dropFrom(stage: number): void {
    if (this.#stages.length > stage) this.#stages.length = stage;
  }
}
