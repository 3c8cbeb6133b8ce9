/**
 * The store in a library user's Keyv, in place of the disk. It is either working or failed. It fails when a
 * call throws, is refused or takes too long, or when it reports an error; every call then rejects at once.
 * It works again when a test record can be written and read back, which is tried every few seconds. That
 * test also finds a store that hides its errors, as Keyv does by default, and would greylist for ever.
 */
import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import { messageOf } from '../errors.js';
import type { Log } from '../log.js';
import { type KeyvStore, type Records, recordsIn } from './keyv.js';
import {
  expiryOf,
  keyvTable,
  type LocalStore,
  type Table,
  type TableAdapter,
  TableFullError,
  type TableName,
  TABLES,
} from './store.js';

const DEADLINE = 2000;
const TEND_EVERY = 5000;
const TEST_LIFETIME = 60_000;
const MAX_CALLS = 10_000;
const BATCH = 1000;

function inTime<T>(call: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`no answer within ${DEADLINE / 1000} s`)), DEADLINE);
    void call.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Keys are stored: keep this. Some stores take no spaces, and some give `::` a meaning. */
const nameOf = (table: string, key: string): string => `${table}:${encodeURIComponent(key)}`;

export class GivenStore implements LocalStore {
  fault: string | undefined;
  listingFault: string | undefined;
  private readonly records: Records;
  private readonly adapters = new Map(TABLES.map((name) => [name, this.makeAdapter(name)]));
  /** When each record that we wrote or listed ends. Keyv cannot count, and a Map expires nothing. */
  private readonly ends = new Map<string, Map<string, number>>(TABLES.map((name) => [name, new Map()]));
  private readonly calls = new Set<Promise<unknown>>();
  /** Our own, since other sidecars may use the same store. */
  private readonly testName = nameOf('test', randomUUID());
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(
    private readonly store: KeyvStore,
    private readonly capacity: () => number,
    private readonly log: Log,
  ) {
    this.records = recordsIn(store);
    store.on?.('error', this.fail);
  }

  async open(): Promise<void> {
    await this.test();
    this.schedule();
  }

  table<V>(name: TableName): Table<V> {
    return keyvTable(this.adapter(name));
  }

  adapter(name: TableName): TableAdapter {
    return this.adapters.get(name) as TableAdapter;
  }

  sizes(): Record<string, number> {
    return Object.fromEntries([...this.ends].map(([name, { size }]) => [name, size]));
  }

  /** Waits for the calls in hand. The store is the user's, so it stays connected. */
  async close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    await breathe();
    await Promise.allSettled(this.calls);
    await this.call(() => this.records.delete(this.testName)).catch(() => {});
    this.store.off?.('error', this.fail);
  }

  private makeAdapter(table: TableName): TableAdapter {
    const ends = (): Map<string, number> => this.ends.get(table) as Map<string, number>;
    const adapter = Object.assign(new EventEmitter(), {
      opts: {},
      get: <Value>(key: string) =>
        this.call(() => this.records.get(nameOf(table, key))) as Promise<Value | undefined>,
      set: async (key: string, record: string): Promise<void> => {
        const name = nameOf(table, key);
        if (ends().size >= this.capacity() && !ends().has(name)) throw new TableFullError(table);
        await this.call(() => {
          ends().set(name, expiryOf(record));
          return this.records.set(name, record, Math.max(1, expiryOf(record) - Date.now()));
        });
      },
      delete: (key: string): Promise<boolean> =>
        this.call(() => {
          ends().delete(nameOf(table, key));
          return this.records.delete(nameOf(table, key));
        }),
      async clear(): Promise<void> {
        for await (const batch of adapter.batches()) for (const [key] of batch) await adapter.delete(key);
      },
      batches: () => this.batches(table),
    });
    return adapter;
  }

  private async call<T>(work: () => Promise<T>): Promise<T> {
    if (this.fault) throw new Error(`the store cannot be used: ${this.fault}`);
    if (this.calls.size >= MAX_CALLS) throw new Error('the store cannot keep up');
    const call = inTime(work());
    this.calls.add(call);
    try {
      return await call;
    } catch (error) {
      this.fail(error);
      throw error;
    } finally {
      this.calls.delete(call);
    }
  }

  /** A store that cannot list can still greylist, so this does not fail it. */
  private async *batches(table: TableName): AsyncGenerator<(readonly [string, string])[]> {
    if (this.fault) throw new Error(`the store cannot be used: ${this.fault}`);
    try {
      const listing = this.records.list();
      let batch: (readonly [string, string])[] = [];
      for (let seen = 1; ; seen++) {
        const next = await inTime(listing.next());
        if (next.done) break;
        const [name, record] = next.value;
        const [owner = '', key = ''] = name.split(':');
        const ends = this.ends.get(owner);
        if (ends && ends.size < this.capacity()) ends.set(name, expiryOf(record));
        if (owner === table) batch.push([decodeURIComponent(key), record]);
        if (seen % BATCH > 0) continue;
        yield batch;
        batch = [];
        await breathe();
      }
      yield batch;
      // A store that hides its errors lists nothing while it is down.
      await this.test();
      if (this.fault) throw new Error(this.fault);
      this.listingFault = undefined;
    } catch (error) {
      this.listingFault = messageOf(error);
      throw error;
    }
  }

  private async test(): Promise<void> {
    try {
      await inTime(this.records.set(this.testName, 'test', TEST_LIFETIME));
      if ((await inTime(this.records.get(this.testName))) !== 'test')
        throw new Error('it does not give back what was written');
      if (this.fault) this.log.info('the store works again');
      this.fault = undefined;
    } catch (error) {
      this.fail(error);
    }
  }

  /** Keyv deletes an expired record when it is read, and keeps one that another sidecar has renewed. */
  private async sweep(): Promise<void> {
    for (const ends of this.ends.values()) {
      let seen = 0;
      let now = Date.now();
      for (const [name, end] of ends) {
        if (++seen % BATCH === 0) now = await breathe(Date.now());
        if (this.closed) return;
        if (end >= now - DEADLINE) continue;
        await this.call(() => this.records.get(name));
        if (ends.get(name) === end) ends.delete(name);
      }
    }
  }

  private schedule(): void {
    if (this.closed) return;
    const tend = async (): Promise<void> => {
      await this.test();
      // `call` has recorded the fault.
      await this.sweep().catch(() => {});
      this.schedule();
    };
    this.timer = setTimeout(() => void tend(), TEND_EVERY).unref();
  }

  private readonly fail = (error: unknown): void => {
    const fault = messageOf(error) || 'it gave no reason';
    if (!this.fault) this.log.error('the store cannot be used; mail flows without it', { error: fault });
    this.fault = fault;
  };
}
