/** Where state is kept: on disk or in a library user's Keyv, and with `store` in Redis too. */
import type { Clock } from '../base/clock.js';
import type { Log } from '../base/log.js';
import { type Counters, MemoryCounters } from '../base/store/counters.js';
import { DiskStore } from '../base/store/disk.js';
import { GivenStore } from '../base/store/given.js';
import type { KeyvStore } from '../base/store/keyv.js';
import type { LocalStore, Store } from '../base/store/store.js';
import type { Config } from '../config/schema.js';
import type { SharedStore } from './cluster/index.js';
import type { Own } from './owner.js';

export interface Stores {
  readonly store: Store;
  readonly counters: Counters;
  readonly local: LocalStore;
  readonly shared?: SharedStore;
}

/** The local store is opened last, by the caller, once nothing else can stop the start. */
export async function createStores(
  config: () => Config,
  clock: Clock,
  log: Log,
  own: Own,
  given?: KeyvStore,
): Promise<Stores> {
  const { state_dir, store: url } = config();
  const capacity = (): number => config().store_capacity;
  const local = own<LocalStore>(
    given ? new GivenStore(given, capacity, log) : new DiskStore(state_dir, capacity, log),
  );
  const counters = new MemoryCounters(clock);
  if (!url) return { store: local, counters, local };
  // The Redis client is loaded only where it is used.
  const { SharedStore } = await import('./cluster/index.js');
  const shared = own(new SharedStore(url, state_dir, local, counters, log));
  await shared.start();
  return { store: shared, counters: shared.counters, local, shared };
}
