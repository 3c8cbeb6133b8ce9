/**
 * A bounded cache that never refuses a write. When it is full, the older half goes, so an entry
 * outlasts at least `capacity / 2` newer ones, unless it expires first.
 */
import type { Clock } from './clock.js';

export class RecentMap<V> {
  private young = new Map<string, { value: V; until: number }>();
  private old = new Map<string, { value: V; until: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly capacity: number,
  ) {}

  get(key: string): V | undefined {
    const slot = this.young.get(key) ?? this.old.get(key);
    return slot && slot.until > this.clock.elapsed() ? slot.value : undefined;
  }

  set(key: string, value: V, lifetime: number): void {
    if (this.young.size >= this.capacity / 2) {
      this.old = this.young;
      this.young = new Map();
    }
    this.young.set(key, { value, until: this.clock.elapsed() + lifetime });
  }

  delete(key: string): void {
    this.young.delete(key);
    this.old.delete(key);
  }
}
