/** Rate counters. A window opens with a counter's first use, and the count starts anew when it ends. */
import type { Clock } from '../clock.js';
import { ExpiringMap } from '../expiring-map.js';

/** What the networks' shares are reckoned from. */
export const COUNTERS = 500_000;
/** Counters outlive the window of the share that they came from, so two windows' worth may be live. */
const MAX_COUNTERS = 2 * COUNTERS;

/** Undefined if there is no such counter, and none was to be opened. */
export type Taken = boolean | undefined;

export interface Counters {
  /** Counts one, unless `limit` have been counted in this window. Throws or rejects if it cannot tell. */
  take(key: string, limit: number, window: number, mayOpen?: boolean): Taken | Promise<Taken>;
  /** Undoes one `take`. */
  giveBack(key: string): void;
  /** True if there was such a counter. */
  forget(key: string): boolean | Promise<boolean>;
}

export class MemoryCounters implements Counters {
  private readonly counts: ExpiringMap<{ count: number }>;

  constructor(clock: Clock, capacity = MAX_COUNTERS) {
    this.counts = new ExpiringMap(clock, capacity);
  }

  take(key: string, limit: number, window: number, mayOpen = true): Taken {
    let counter = this.counts.get(key);
    if (!counter && !mayOpen) return undefined;
    if (!counter && !this.counts.set(key, (counter = { count: 0 }), window)) {
      throw new Error(`all ${this.counts.capacity} rate counters are in use`);
    }
    if (counter.count >= limit) return false;
    counter.count++;
    return true;
  }

  giveBack(key: string): void {
    const counter = this.counts.get(key);
    if (counter && counter.count > 0) counter.count--;
  }

  forget(key: string): boolean {
    const existed = this.counts.get(key) !== undefined;
    this.counts.delete(key);
    return existed;
  }
}
