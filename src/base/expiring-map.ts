/** A bounded map whose entries expire. Each write clears a few dead ones, so it needs no timer. */
import type { Clock } from './clock.js';

/** Entries that one write looks at. More than one, so that clearing outruns adding. */
const SWEEP = 4;

export class ExpiringMap<V> {
  private readonly slots = new Map<string, { value: V; until: number }>();
  private sweeper = this.slots.entries();
  private nextPurge = -Infinity;

  constructor(
    private readonly clock: Clock,
    public capacity: number,
  ) {}

  get(key: string): V | undefined {
    const slot = this.slots.get(key);
    return slot && slot.until > this.clock.elapsed() ? slot.value : undefined;
  }

  remaining(key: string): number {
    return Math.max(0, (this.slots.get(key)?.until ?? -Infinity) - this.clock.elapsed());
  }

  /** False, with nothing changed, if the key is new and the map is full. */
  set(key: string, value: V, lifetime: number): boolean {
    const now = this.clock.elapsed();
    if (!this.slots.has(key) && !this.makeRoom(now)) return false;
    this.slots.set(key, { value, until: now + lifetime });
    return true;
  }

  delete(key: string): void {
    this.slots.delete(key);
  }

  /** Walks the whole map. */
  size(): number {
    const now = this.clock.elapsed();
    for (const [key, { until }] of this.slots) if (until <= now) this.slots.delete(key);
    return this.slots.size;
  }

  *entries(): Generator<[key: string, value: V, remaining: number]> {
    for (const [key, { value, until }] of this.slots) {
      const remaining = until - this.clock.elapsed();
      if (remaining > 0) yield [key, value, remaining];
    }
  }

  private makeRoom(now: number): boolean {
    const purge = this.slots.size >= this.capacity && now >= this.nextPurge;
    if (purge) {
      // Walking a full map is costly, so a flood may cause it only once a second.
      this.nextPurge = now + 1000;
      this.sweeper = this.slots.entries();
    }
    for (let left = purge ? Infinity : SWEEP; left > 0; left--) {
      const next = this.sweeper.next();
      if (next.done) {
        this.sweeper = this.slots.entries();
        break;
      }
      if (next.value[1].until <= now) this.slots.delete(next.value[0]);
    }
    return this.slots.size < this.capacity;
  }
}
