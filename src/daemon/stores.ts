/** Where state is kept: on disk, and with `store` in Redis too. */
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { type Counters, MemoryCounters } from '../base/store/counters.js';
import { DiskStore } from '../base/store/disk.js';
import type { Store } from '../base/store/store.js';
import type { Config } from '../config/schema.js';
import type { SharedStore } from './cluster/index.js';
import type { Own } from './owner.js';

export interface Stores {
  readonly store: Store;
  readonly counters: Counters;
  readonly disk: DiskStore;
  readonly shared?: SharedStore;
}

/** The disk is opened last, by the caller, once nothing else can stop the start. */
export async function createStores(config: () => Config, clock: Clock, log: Log, own: Own): Promise<Stores> {
  const { state_dir, store: url } = config();
  const disk = own(new DiskStore(state_dir, () => config().store_capacity, log));
  const counters = new MemoryCounters(clock);
  if (!url) return { store: disk, counters, disk };
  // The Redis client is loaded only where it is used.
  const { SharedStore } = await import('./cluster/index.js');
  const shared = own(new SharedStore(url, state_dir, disk, counters, log));
  await shared.start();
  return { store: shared, counters: shared.counters, disk, shared };
}
