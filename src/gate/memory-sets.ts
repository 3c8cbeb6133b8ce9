/** The gate's sets in memory. Like the kernel's, each has its own room for each address family. */
import type { Clock } from '../base/clock.js';
import { ExpiringMap } from '../base/expiring-map.js';
import { type Address, FAMILIES, type Family } from '../base/net/address.js';
import type { Entry, SenderSets } from './gate.js';
import type { SetAccess } from './interpreter.js';
import type { SetSpec } from './program.js';

const BATCH = 1000;

export class MemorySets implements SetAccess, SenderSets {
  private readonly maps = {
    4: new Map<string, ExpiringMap<true>>(),
    6: new Map<string, ExpiringMap<true>>(),
  };

  constructor(private readonly clock: Clock) {}

  has(set: SetSpec, key: string): boolean {
    return this.holding(set, key).get(key) === true;
  }

  put(set: SetSpec, key: string, lifetime = set.lifetime): boolean {
    return this.holding(set, key).set(key, true, lifetime);
  }

  delete(set: SetSpec, key: string): void {
    this.holding(set, key).delete(key);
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

  remove(set: SetSpec, key: Address): void {
    this.delete(set, key.text);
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

  private holding(set: SetSpec, key: string): ExpiringMap<true> {
    return this.map(set, key.includes(':') ? 6 : 4);
  }

  private map({ name, capacity }: SetSpec, family: Family): ExpiringMap<true> {
    let map = this.maps[family].get(name);
    if (!map) this.maps[family].set(name, (map = new ExpiringMap(this.clock, capacity)));
    map.capacity = capacity;
    return map;
  }
}
