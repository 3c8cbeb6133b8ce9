/** The latest decisions, for `watch`. Readers fetch them, so none can hold a decision up. */
import { randomUUID } from 'node:crypto';
import type { Clock } from '../../base/clock.js';
import type { GateEntry, SmtpEntry } from './entry.js';

export const MAX_KEPT = 2000;
/** Decisions are kept for this long after a reader has asked, and otherwise only counted. */
const WANTED_FOR = 60_000;

export interface Cursor {
  /** Changes when the sidecar restarts. */
  readonly run: string;
  readonly next: number;
}

export interface News {
  readonly cursor: Cursor;
  /** Decisions before `entries` that the reader came too late for. */
  readonly missed: number;
  readonly entries: readonly (GateEntry | SmtpEntry)[];
}

export class Feed {
  private readonly run = randomUUID();
  private next = 0;
  /** Decision number n is at n modulo MAX_KEPT. */
  private ring: (GateEntry | SmtpEntry)[] | undefined;
  private asked = 0;

  constructor(private readonly clock: Clock) {}

  add(at: number, event: string, rest: object): void {
    if (this.ring && this.clock.elapsed() - this.asked > WANTED_FOR) this.ring = undefined;
    if (this.ring) this.ring[this.next % MAX_KEPT] = { at, event, ...rest } as GateEntry | SmtpEntry;
    this.next++;
  }

  /** Without a cursor, the reader starts now. */
  since(cursor?: Cursor): News {
    const { run, next } = this;
    const ring = (this.ring ??= []);
    this.asked = this.clock.elapsed();
    const from = !cursor ? next : cursor.run === run ? Math.min(cursor.next, next) : 0;
    const entries = [];
    for (let number = Math.max(from, next - MAX_KEPT); number < next; number++) {
      const entry = ring[number % MAX_KEPT];
      if (entry) entries.push(entry);
    }
    return { cursor: { run, next }, missed: next - from - entries.length, entries };
  }
}
