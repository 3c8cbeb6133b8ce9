/** A Keyv instance, a Keyv adapter and a Map, made to look alike. We touch only keys under `mxfallback:`. */
import { Keyv } from 'keyv';

const PREFIX = 'mxfallback:';

/** A Keyv instance, a Keyv adapter or a Map. Lifetimes are in milliseconds. */
export interface KeyvStore {
  get(key: string): unknown;
  set(key: string, value: string, lifetime?: number): unknown;
  delete(key: string): unknown;
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

type Listing = AsyncIterable<[unknown, unknown]> | Iterable<[unknown, unknown]>;

/** What a store may have besides. */
interface Extras {
  readonly namespace?: string;
  readonly opts?: { readonly store?: unknown };
  iterator?(namespace?: string): Listing;
}

export interface Records {
  get(name: string): Promise<string | undefined>;
  set(name: string, record: string, lifetime: number): Promise<void>;
  delete(name: string): Promise<boolean>;
  list(): AsyncGenerator<[name: string, record: string], void>;
}

function listingOf(store: KeyvStore & Extras): Listing {
  if (store.iterator) return store.iterator(store.namespace);
  if (Symbol.iterator in store) return store as Listing;
  throw new Error('it has no iterator');
}

/** Keyv would change an adapter's namespace, and listen to it for good. So it sees only the methods. */
function overAdapter(adapter: KeyvStore & Extras): KeyvStore & Extras {
  const scope = adapter.namespace ? `${adapter.namespace}:` : '';
  const store = {
    get: (key: string) => adapter.get(scope + key),
    set: (key: string, value: string, lifetime?: number) => adapter.set(scope + key, value, lifetime),
    delete: (key: string) => adapter.delete(scope + key),
    clear: () => Promise.reject(new Error("the store may hold others' records")),
  };
  const keyv = new Keyv({ store, useKeyPrefix: false, throwOnErrors: true });
  return Object.assign(keyv, {
    async *iterator(): AsyncGenerator<[string, unknown]> {
      for await (const [key, raw] of listingOf(adapter)) {
        if (typeof key !== 'string' || typeof raw !== 'string' || !key.startsWith(scope + PREFIX)) continue;
        // A record that cannot be read counts as absent.
        const data = await keyv.deserializeData(raw).catch(() => undefined);
        yield [key.slice(scope.length), data?.value];
      }
    },
  });
}

/** Throws if `store` is no store. */
export function recordsIn(store: KeyvStore & Extras): Records {
  const missing = (['get', 'set', 'delete'] as const).filter((name) => typeof store[name] !== 'function');
  if (missing.length > 0)
    throw new TypeError(`store must be a Keyv, a Keyv adapter or a Map; it lacks ${missing.join(', ')}`);
  // By its shape, because the user's copy of Keyv may not be ours.
  const keyv = store.opts?.store ? store : overAdapter(store);
  return {
    async get(name) {
      const record = await keyv.get(PREFIX + name);
      return typeof record === 'string' ? record : undefined;
    },
    async set(name, record, lifetime) {
      if ((await keyv.set(PREFIX + name, record, lifetime)) === false) throw new Error('it refused a write');
    },
    delete: async (name) => Boolean(await keyv.delete(PREFIX + name)),
    async *list() {
      for await (const [key, record] of listingOf(keyv))
        if (typeof key === 'string' && typeof record === 'string' && key.startsWith(PREFIX))
          yield [key.slice(PREFIX.length), record];
    },
  };
}
