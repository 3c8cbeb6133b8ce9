/**
 * A bounded cache that never refuses a write, with `capacity` entries for each address family. A network may
 * use room that is free. Once there is none, each network and site keeps only its newest share, so a flood
 * pushes out its own entries. If that is not enough, the family's oldest go.
 */
import type { Clock } from '../clock.js';
import { type Address, type Family, networkOf } from '../net/address.js';
import { shareOf } from '../net/shares.js';
import { ownerOf } from './room.js';

/** Making room walks the whole table, so it frees enough for many writes. */
const KEPT = 7 / 8;
/** So that a quiet site does not fill the table with what has expired. */
const TIDY_EVERY = 600_000;

interface Slot<V> {
  value: V | undefined;
  readonly until: number;
  readonly client: string;
  readonly network: string;
  /** IPv6 only. */
  readonly site: string | undefined;
}

export class FairMap<V> {
  /** In the order of their last writes. */
  private readonly slots: Record<Family, Map<string, Slot<V>>> = { 4: new Map(), 6: new Map() };
  private tidyAt = 0;

  constructor(
    private readonly clock: Clock,
    private readonly capacity: number,
  ) {}

  /** With the expired entries that are still held. */
  get size(): number {
    return this.slots[4].size + this.slots[6].size;
  }

  get(key: string): V | undefined {
    const slot = this.slotOf(key);
    return slot && slot.until > this.clock.elapsed() ? slot.value : undefined;
  }

  set(client: Address, key: string, value: V, lifetime: number): void {
    const slots = this.slots[client.family];
    const earlier = slots.get(key);
    const { network, site } =
      earlier?.client === client.text
        ? earlier
        : { network: networkOf(client).text, site: client.family === 6 ? ownerOf(client) : undefined };
    this.delete(key);
    const now = this.clock.elapsed();
    if (now >= this.tidyAt) this.tidy(now);
    if (slots.size >= this.capacity) this.makeRoom(slots);
    slots.set(key, { value, until: now + lifetime, client: client.text, network, site });
  }

  delete(key: string): void {
    const slot = this.slotOf(key);
    if (!slot) return;
    // A Map's outgrown tables still point at it, and would carry the value into V8's old generation.
    slot.value = undefined;
    if (!this.slots[4].delete(key)) this.slots[6].delete(key);
  }

  private slotOf(key: string): Slot<V> | undefined {
    return this.slots[4].get(key) ?? this.slots[6].get(key);
  }

  private tidy(now: number): void {
    this.tidyAt = now + TIDY_EVERY;
    for (const slots of Object.values(this.slots))
      for (const [key, { until }] of slots) if (until <= now) slots.delete(key);
  }

  private makeRoom(slots: Map<string, Slot<V>>): void {
    const now = this.clock.elapsed();
    const [ofNetwork, ofSite] = [shareOf('network', this.capacity), shareOf('site', this.capacity)];
    const counts = new Map<string, number>();
    const fits = (holder: string, share: number): boolean => {
      const count = (counts.get(holder) ?? 0) + 1;
      counts.set(holder, count);
      return count <= share;
    };
    let left = Math.floor(this.capacity * KEPT);
    for (const [key, { until, network, site }] of [...slots].reverse()) {
      if (left > 0 && until > now && fits(network, ofNetwork) && (!site || fits(site, ofSite))) left--;
      else slots.delete(key);
    }
  }
}
