/**
 * Makes room for tickets after a flood. Once a ticket finds none, the gate issues no more in that address
 * family, and leaves strangers to the greylist. That lasts one and a half times `rescue_after`, so that a
 * sender can pass the greylist even while floods follow each other. Then the newest tickets go, which are
 * mostly the flood's, until each set is half empty, and the kernel judges again.
 */
import { setImmediate as breathe } from 'node:timers/promises';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { ANY_ADDRESS, FAMILIES, type Family } from '../base/net/address.js';
import type { Entry, SenderSets } from './gate.js';
import type { SenderRecords } from './sender-records.js';
import { type SetSpecs, type TicketBook, ticketsOf } from './sets.js';

/** In units of `rescue_after`. */
const [LEFT_TO_GREYLIST, LOOK_EVERY] = [1.5, 0.25];
const LONGEST_PAUSE = 10_000;
const BATCH = 1000;

export interface SweeperOptions {
  readonly sets: SenderSets;
  readonly specs: () => SetSpecs;
  readonly records: Pick<SenderRecords, 'discard'>;
  readonly log: Log;
}

export class TicketSweeper {
  private timer: NodeJS.Timeout | undefined;
  private sweeping: Promise<void> | undefined;
  private closed = false;

  constructor(private readonly options: SweeperOptions) {}

  start(): void {
    const rescueAfter = this.options.specs().tickets.address.waiting.lifetime;
    const again = (): void => void (this.sweeping = this.sweep().then(() => this.start()));
    if (!this.closed)
      this.timer = setTimeout(again, Math.min(rescueAfter * LOOK_EVERY, LONGEST_PAUSE)).unref();
  }

  /** Runs by itself. A test with its own clock calls it. Never rejects. */
  async sweep(): Promise<void> {
    const { specs, log } = this.options;
    for (const book of [specs().tickets, specs().reserve]) {
      for (const family of FAMILIES) {
        try {
          if (this.isDue(book, family)) await this.makeRoom(book, family);
        } catch (error) {
          log.warn('cannot make room for tickets', { error: messageOf(error) });
        }
      }
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await this.sweeping;
  }

  private isDue({ full, address }: TicketBook, family: Family): boolean {
    const left = this.options.sets.remaining(full, ANY_ADDRESS[family]);
    return left > 0 && full.lifetime - left >= LEFT_TO_GREYLIST * address.waiting.lifetime;
  }

  private async makeRoom(book: TicketBook, family: Family): Promise<void> {
    const { sets, records, log } = this.options;
    let removed = 0;
    for (const { issued } of ticketsOf(book)) {
      const held: Entry[] = [];
      for (const batch of sets.entries(issued)) {
        held.push(...batch.filter(([key]) => key.family === family));
        await breathe();
      }
      const newest = held.sort(([, a], [, b]) => a - b).slice(Math.floor(issued.capacity / 2));
      for (let start = 0; start < newest.length && !this.closed; start += BATCH) {
        const keys = newest.slice(start, start + BATCH).map(([key]) => key);
        sets.remove(issued, ...keys);
        await Promise.all([records.discard(issued, keys), breathe()]);
      }
      removed += newest.length;
    }
    sets.remove(book.full, ANY_ADDRESS[family]);
    log.warn('a flood had filled the tickets; the newest were removed to make room', {
      sets: book.full.name,
      family,
      removed,
    });
  }
}
