/** One table of the disk store, as a keyv adapter. Writes wait in memory until the store commits them. */
import { EventEmitter } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import type { Database } from 'lmdb';
import { expiryOf, type TableAdapter, TableFullError } from './store.js';

const BATCH = 1000;
/** Past this many waiting writes, a writer waits for the commit. Past twice as many, it is refused. */
const BACKLOG = 50_000;

export interface TableHost {
  /** Throws while the store cannot be used. */
  database(): Database<string, string>;
  capacity(): number;
  /** Asks for a commit. The promise settles when the next one has. */
  commitSoon(): Promise<void>;
}

type Changes = Map<string, string | undefined>;

export class DiskTable extends EventEmitter implements TableAdapter {
  readonly opts = {};
  private waiting: Changes = new Map();
  private writing: Changes = new Map();
  private stored = 0;
  private sweepFrom: string | undefined;

  constructor(
    private readonly name: string,
    private readonly host: TableHost,
  ) {
    super();
  }

  /** An overestimate, by the waiting writes that replace an entry. */
  get size(): number {
    return this.stored + this.waiting.size + this.writing.size;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a fault must reject, not throw
  async get<Value>(key: string): Promise<Value | undefined> {
    return this.read(key) as Value | undefined;
  }

  async set(key: string, record: string): Promise<void> {
    this.host.database();
    if (this.size >= this.host.capacity() && this.read(key) === undefined) {
      throw new TableFullError(this.name);
    }
    if (this.waiting.size >= 2 * BACKLOG) throw new Error('the disk cannot keep up');
    this.waiting.set(key, record);
    const committed = this.host.commitSoon();
    if (this.waiting.size >= BACKLOG) await committed;
  }

  // eslint-disable-next-line @typescript-eslint/require-await -- a fault must reject, not throw
  async delete(key: string): Promise<boolean> {
    if (this.read(key) === undefined) return false;
    this.waiting.set(key, undefined);
    void this.host.commitSoon();
    return true;
  }

  async clear(): Promise<void> {
    for await (const batch of this.batches()) for (const [key] of batch) await this.delete(key);
  }

  async *batches(): AsyncGenerator<(readonly [string, string])[]> {
    if (this.waiting.size + this.writing.size > 0) await this.host.commitSoon();
    for (let batch = this.after(undefined); batch.length > 0; batch = this.after(batch.at(-1)?.[0])) {
      yield batch;
      await breathe();
    }
  }

  /** Looks at the next batch and deletes what has expired. True if that was enough to be worth going on. */
  sweep(now: number): boolean {
    const batch = this.after(this.sweepFrom);
    this.sweepFrom = batch.length === BATCH ? batch.at(-1)?.[0] : undefined;
    const dead = batch.filter(([key, record]) => expiryOf(record) <= now && this.read(key) === record);
    for (const [key] of dead) this.waiting.set(key, undefined);
    if (dead.length > 0) void this.host.commitSoon();
    return dead.length > BATCH / 10;
  }

  /** Hands the waiting writes to LMDB. If the commit fails, they wait again. */
  async commit(database: Database<string, string>): Promise<void> {
    [this.writing, this.waiting] = [this.waiting, this.writing];
    try {
      const write = (): void => {
        for (const [key, record] of this.writing)
          void (record === undefined ? database.remove(key) : database.put(key, record));
      };
      if (this.writing.size > 0) await database.batch(write);
      this.stored = (database.getStats() as { entryCount: number }).entryCount;
    } catch (error) {
      this.waiting = new Map([...this.writing, ...this.waiting]);
      // LMDB gives the cause of a failed commit as a second rejection.
      await (error as { commitError?: Promise<unknown> }).commitError;
      throw error;
    } finally {
      this.writing.clear();
    }
  }

  private read(key: string): string | undefined {
    const database = this.host.database();
    if (this.waiting.has(key)) return this.waiting.get(key);
    return this.writing.has(key) ? this.writing.get(key) : database.get(key);
  }

  private after(start: string | undefined): (readonly [string, string])[] {
    const range = this.host.database().getRange({ start, exclusiveStart: start !== undefined, limit: BATCH });
    return Array.from(range, ({ key, value }) => [key, value] as const);
  }
}
