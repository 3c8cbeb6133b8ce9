/** What must outlive the process. Any call may reject, and every caller must then fail open. */
import { hash } from 'node:crypto';
import { Keyv, type KeyvStoreAdapter } from 'keyv';

/** The names are stored on disk: keep them. */
export const TABLES = ['known', 'tickets', 'greylist'] as const;
export type TableName = (typeof TABLES)[number];

/** Unlike the store's other errors, senders can cause this one. */
export class TableFullError extends Error {
  constructor(table: string) {
    super(`the table ${table} is full; raise store_capacity`);
  }
}

export interface Table<V> {
  get(key: string): Promise<V | undefined>;
  /** Resolves once later reads will see the value. The disk store has it on disk within a second. */
  set(key: string, value: V, lifetime: number): Promise<void>;
  delete(key: string): Promise<void>;
  /** All live entries, a batch at a time. */
  entries(): AsyncIterable<(readonly [string, V])[]>;
}

/** So that a key has one length, and the store holds no addresses. Keys are on disk: keep this. */
export function hashedKey(text: string): string {
  return hash('sha256', text, 'base64url').slice(0, 20);
}

export interface Store {
  table<V>(name: TableName): Table<V>;
}

/** A keyv adapter that can also list what it holds. */
export interface TableAdapter extends KeyvStoreAdapter {
  batches(): AsyncIterable<(readonly [string, string])[]>;
}

/** This node's own store: the disk, or a library user's Keyv. */
export interface LocalStore extends Store {
  /** Why it cannot be used now, if it cannot. */
  readonly fault: string | undefined;
  /** Why it could not list its records, if that is how the last try ended. */
  readonly listingFault?: string;
  /** Never rejects. */
  open(): Promise<void>;
  adapter(name: TableName): TableAdapter;
  sizes(): Record<string, number>;
  close(): Promise<void>;
}

interface Stored<V> {
  value?: V;
  expires?: number;
}

/** A record is its expiry in milliseconds since 1970, a space, and JSON. */
function serialize<V>({ value, expires }: Stored<V>): string {
  return `${Math.ceil(expires ?? 0)} ${JSON.stringify(value)}`;
}

export function expiryOf(record: string): number {
  return parseInt(record, 10) || 0;
}

/** A record that cannot be read counts as absent. */
function deserialize<V>(record: string): Stored<V> | undefined {
  try {
    return { expires: expiryOf(record), value: JSON.parse(record.slice(record.indexOf(' ') + 1)) as V };
  } catch {
    return undefined;
  }
}

/** Keyv listens to its adapter for good, so a reload must not make another. */
const tables = new WeakMap<TableAdapter, Table<unknown>>();

export function keyvTable<V>(adapter: TableAdapter): Table<V> {
  if (!tables.has(adapter)) tables.set(adapter, makeTable(adapter));
  return tables.get(adapter) as Table<V>;
}

function makeTable<V>(adapter: TableAdapter): Table<V> {
  const options = { serialize, deserialize, useKeyPrefix: false, throwOnErrors: true, emitErrors: false };
  const keyv = new Keyv<V>(adapter, options);
  return {
    get: (key) => keyv.get<V>(key),
    set: async (key, value, lifetime) => void (await keyv.set(key, value, Math.max(1, lifetime))),
    delete: async (key) => void (await keyv.delete(key)),
    async *entries() {
      for await (const batch of adapter.batches()) {
        const now = Date.now();
        yield batch.flatMap(([key, record]) => {
          const value = expiryOf(record) > now ? deserialize<V>(record)?.value : undefined;
          return value === undefined ? [] : [[key, value] as const];
        });
      }
    },
  };
}
