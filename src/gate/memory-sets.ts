/** The gate's sets in memory. Like the kernel's, each has its own room for each address family. */
import type { Clock } from '../base/clock.js';
import { ExpiringMap } from '../base/expiring-map.js';
import { type Address, FAMILIES, type Family } from '../base/net/address.js';
import type { Entry, SenderSets } from './gate.js';
import type { SetAccess } from './interpreter.js';
import type { Meter, SetSpec } from './program.js';

const BATCH = 1000;

interface Counter {
  count: number;
}
/** What a set that is no meter holds for every key. */
const PRESENT: Counter = { count: 1 };

export class MemorySets implements SetAccess, SenderSets {
  private readonly maps = {
    4: new Map<string, ExpiringMap<Counter>>(),
    6: new Map<string, ExpiringMap<Counter>>(),
  };

  constructor(private readonly clock: Clock) {}

  has(set: SetSpec, key: string): boolean {
    return this.holding(set, key).get(key) !== undefined;
  }

  put(set: SetSpec, key: string, lifetime = set.lifetime): boolean {
    return this.holding(set, key).set(key, PRESENT, lifetime);
  }

  delete(set: SetSpec, key: string): void {
    this.holding(set, key).delete(key);
  }

  count(meter: Meter, key: string): number {
    const map = this.holding(meter, key);
    const counter = map.get(key);
    if (counter) return ++counter.count;
    return map.set(key, { count: 1 }, meter.lifetime) ? 1 : 0;
  }

  remaining(set: SetSpec, key: Address): number {
    return this.map(set, key.family).remaining(key.text);
  }

  add(set: SetSpec, entries: readonly Entry[]): void {
    for (const [key, remaining] of entries) {
      if (!this.put(set, key.text, remaining)) throw new Error(`the set ${set.name} is full`);
    }
  }

  renew(set: SetSpec, entry: Entry): void {
    this.add(set, [entry]);
  }

  remove(set: SetSpec, ...keys: Address[]): void {
    for (const { text } of keys) this.delete(set, text);
  }

  size(set: SetSpec, family: Family): number {
    return this.map(set, family).size();
  }

  *entries(set: SetSpec): Generator<Entry[]> {
    let batch: Entry[] = [];
    for (const family of FAMILIES) {
      for (const [text, , remaining] of this.map(set, family).entries()) {
        if (batch.push([{ family, text }, remaining]) < BATCH) continue;
        yield batch;
        batch = [];
      }
    }
    yield batch;
  }

  private holding(set: SetSpec, key: string): ExpiringMap<Counter> {
    return this.map(set, key.includes(':') ? 6 : 4);
  }

  private map({ name, capacity }: SetSpec, family: Family): ExpiringMap<Counter> {
    let map = this.maps[family].get(name);
    if (!map) this.maps[family].set(name, (map = new ExpiringMap(this.clock, capacity)));
    map.capacity = capacity;
    return map;
  }
}
