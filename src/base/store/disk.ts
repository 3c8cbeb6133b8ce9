/**
 * The store on disk. Writes are committed together, a few times a second, so no decision waits for the
 * disk. While the disk fails, every call rejects at once, and the store keeps trying to recover.
 */
import { Queue } from '../queue.js';
import { join } from 'node:path';
import { messageOf } from '../errors.js';
import type { Log } from '../log.js';
import type { Environment } from './database.js';
import { DiskTable } from './disk-table.js';
import { loadLmdb } from './lmdb.js';
import { openChecked } from './open.js';
import { keyvTable, type LocalStore, type Table, type TableName, TABLES } from './store.js';

const NOT_OPEN = 'it is not open yet';
const COMMIT_AFTER = 300;
const SWEEP_EVERY = 1000;
const SWEEPS_AT_ONCE = 10;
/** A table that is this far from full is swept in only one of so many rounds. */
const [ROOMY_BELOW, RESTFUL_ROUNDS] = [1 / 10, 10];
const RECOMMIT_AFTER = 5000;
const REOPEN_AFTER = 30_000;

export class DiskStore implements LocalStore {
  private readonly path: string;
  private readonly adapters = new Map<TableName, DiskTable>();
  private environment: Environment | undefined;
  private problem: string | undefined = NOT_OPEN;
  private next: Promise<void> | undefined;
  private readonly work = new Queue();
  private timer: NodeJS.Timeout | undefined;
  private rounds = 0;
  private closed = false;

  constructor(
    stateDir: string,
    private readonly capacity: () => number,
    private readonly log: Log,
  ) {
    // No retry mends a binary that does not load, so that stops the start.
    loadLmdb();
    this.path = join(stateDir, 'store');
    for (const name of TABLES) {
      const database = (): Environment['meta'] => {
        if (this.problem || !this.environment) throw new Error(`the store cannot be used: ${this.problem}`);
        return this.environment.tables[name];
      };
      this.adapters.set(
        name,
        new DiskTable(name, { database, capacity, commitSoon: () => this.commitSoon() }),
      );
    }
  }

  /** Why the store cannot be used now, if it cannot. */
  get fault(): string | undefined {
    return this.problem;
  }

  /** Never rejects. */
  open(): Promise<void> {
    return this.inTurn(async () => {
      try {
        this.environment = await openChecked(this.path, this.log);
        if (this.problem !== NOT_OPEN) this.log.info('the store works again', { path: this.path });
        this.problem = undefined;
        await this.commit();
      } catch (error) {
        this.fail(error);
      }
      this.schedule();
    });
  }

  table<V>(name: TableName): Table<V> {
    return keyvTable(this.adapter(name));
  }

  adapter(name: TableName): DiskTable {
    return this.adapters.get(name) as DiskTable;
  }

  sizes(): Record<string, number> {
    return Object.fromEntries([...this.adapters].map(([name, { size }]) => [name, size]));
  }

  close(): Promise<void> {
    this.closed = true;
    clearTimeout(this.timer);
    return this.inTurn(async () => {
      await this.commit();
      const { environment } = this;
      [this.environment, this.problem] = [undefined, 'it is closed'];
      await environment?.root.close();
    });
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    return this.work.run(work).catch((error: unknown) => this.fail(error));
  }

  private commitSoon(): Promise<void> {
    return (this.next ??= new Promise<void>((resolve) => setTimeout(resolve, COMMIT_AFTER)).then(() =>
      this.inTurn(() => {
        this.next = undefined;
        return this.commit();
      }),
    ));
  }

  private async commit(): Promise<void> {
    const { environment } = this;
    if (!environment) return;
    const commits = [...this.adapters].map(([name, adapter]) => adapter.commit(environment.tables[name]));
    const failure = (await Promise.allSettled(commits)).find((each) => each.status === 'rejected');
    if (failure) return this.fail(failure.reason);
    if (this.problem) this.log.info('the store works again', { path: this.path });
    this.problem = undefined;
  }

  private fail(error: unknown): void {
    if (this.problem === undefined || this.problem === NOT_OPEN) {
      this.log.error('the store cannot be used; mail flows without it', {
        path: this.path,
        error: messageOf(error),
      });
    }
    this.problem = messageOf(error);
  }

  private schedule(): void {
    if (this.closed) return;
    const wait = !this.environment ? REOPEN_AFTER : this.problem ? RECOMMIT_AFTER : SWEEP_EVERY;
    this.timer = setTimeout(() => void (this.environment ? this.tend() : this.open()), wait).unref();
  }

  private async tend(): Promise<void> {
    await this.inTurn(async () => {
      if (this.problem) return this.commit();
      const rested = ++this.rounds % RESTFUL_ROUNDS === 0;
      for (const adapter of this.adapters.values()) {
        if (!rested && adapter.size < this.capacity() * ROOMY_BELOW) continue;
        for (let left = SWEEPS_AT_ONCE; left > 0 && adapter.sweep(Date.now());) left--;
      }
    });
    this.schedule();
  }
}
