/**
 * The store's greylist table, of which a sender may fill only its share. Past that share, or in a full table,
 * all new records of a /24 or /48 count as one, which is kept in memory. So the sender still waits, and still
 * gets in by trying again.
 */
import { ExpiringMap } from '../../base/expiring-map.js';
import type { Address, Family } from '../../base/net/address.js';
import { ownerOf, Room } from '../../base/store/room.js';
import { type Store, type Table, TableFullError } from '../../base/store/store.js';
import type { Clock } from '../../base/clock.js';

/** Each kind of record has shares of its own, as if of a table this much smaller. A family gets about half in all. */
const PARTS = {
  triplet: 1,
  passed: 1,
  address: 1 / 4,
  'dual-stack': 1 / 4,
  'cut-off': 1 / 4,
  stays: 1 / 20,
} as const;
export type Kind = keyof typeof PARTS;

/** In each family. Any further networks count as one. */
const MAX_COARSE = 100_000;

export interface Sighting {
  /** What was stored at the first try. Undefined if this is the first. */
  readonly first: number | undefined;
  /** The network that it stands for, if the record got no room of its own. */
  readonly coarse?: string;
}

interface Kept {
  readonly room: Room;
  readonly coarse: Record<Family, ExpiringMap<number>>;
  readonly rest: ExpiringMap<number>;
}

/** It goes with the store, so that a reload gives nobody a new share. */
const keptFor = new WeakMap<Store, Partial<Record<Kind, Kept>>>();

function kept(store: Store, clock: Clock, kind: Kind): Kept {
  const kinds = keptFor.get(store) ?? {};
  keptFor.set(store, kinds);
  return (kinds[kind] ??= {
    room: new Room(clock),
    coarse: { 4: new ExpiringMap(clock, MAX_COARSE), 6: new ExpiringMap(clock, MAX_COARSE) },
    rest: new ExpiringMap(clock, Infinity),
  });
}

/** The records of one kind. Like the store, it may reject. */
export class GreylistRecords {
  readonly table: Table<number>;
  private readonly kept: Kept;
  private readonly clock: Clock;
  private readonly capacity: number;

  constructor(
    { store, clock }: { readonly store: Store; readonly clock: Clock },
    kind: Kind,
    storeCapacity: number,
    private readonly lifetime: number,
  ) {
    this.table = store.table('greylist');
    this.kept = kept(store, clock, kind);
    this.clock = clock;
    this.capacity = storeCapacity * PARTS[kind];
  }

  /** False, with nothing written, if the client has had its share or the table is full. */
  async add(client: Address, key: string, value: number): Promise<boolean> {
    if (this.kept.room.take(client, this.capacity, this.lifetime)) return false;
    try {
      await this.table.set(key, value, this.lifetime);
      return true;
    } catch (error) {
      if (error instanceof TableFullError) return false;
      throw error;
    }
  }

  /** Looks a try up, and records its time if it is the first. */
  async sight(client: Address, key: string): Promise<Sighting> {
    const [first, now] = [await this.table.get(key), this.clock.now()];
    if (first !== undefined || (await this.add(client, key, now))) return { first };
    const [owner, family] = [ownerOf(client), `IPv${client.family}`];
    const [networks, { rest }] = [this.kept.coarse[client.family], this.kept];
    const earlier = networks.get(owner);
    if (earlier !== undefined || networks.set(owner, now, this.lifetime))
      return { first: earlier, coarse: owner };
    const ofFamily = rest.get(family);
    if (ofFamily === undefined) rest.set(family, now, this.lifetime);
    return { first: ofFamily, coarse: family };
  }
}
