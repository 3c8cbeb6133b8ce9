/**
 * The store's copy of the known senders and rescue tickets, from which the sets are filled again after a reboot
 * or a firewall reload. A record is `SET KEY`, with the time at which the entry ends. What fails is tried again.
 */
import { EventEmitter } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import type { Clock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { type Address, parseAddress } from '../base/net/address.js';
import type { Store, Table } from '../base/store/store.js';
import { type Entry, GateUnreachableError, type SenderSets } from './gate.js';
import { type FailOpenReason, keyFor, type SetSpec } from './program.js';
import { type SetSpecs, ticketSets } from './sets.js';

const RETRY_EVERY = 5000;

/** For a part that keeps something about senders, both in the gate and in the store. */
export interface SetsAndStore {
  readonly sets: SenderSets;
  readonly specs: () => SetSpecs;
  readonly store: Store;
  readonly clock: Clock;
  readonly faults: Log;
}

interface Events {
  /** Why senders that should be known are not in the sets, or undefined once that is over. */
  gap: [why: FailOpenReason | undefined];
}

export class SenderRecords extends EventEmitter<Events> {
  private readonly known: Table<number>;
  private readonly tickets: Table<number>;
  private tables: { readonly specs: SetSpecs; readonly byName: Map<string, Table<number>> } | undefined;
  private savingAll: Promise<void> | undefined;
  private unsaved = false;
  /** Set while the store cannot be read back. After `known_for`, whoever is missing would have been forgotten anyway. */
  private gapUntil: number | undefined;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly options: SetsAndStore) {
    super();
    this.known = options.store.table('known');
    this.tickets = options.store.table('tickets');
  }

  keeps(set: SetSpec): boolean {
    return this.tableOf(set) !== undefined;
  }

  /** An entry with no time left is deleted. */
  save(set: SetSpec, entry: Entry): void {
    const table = this.tableOf(set);
    if (table) this.write(table, set, entry).catch((error: unknown) => this.notSaved(error));
  }

  /** Takes keys that have left a set out of the store. Never rejects. */
  async discard(set: SetSpec, keys: readonly Address[]): Promise<void> {
    const table = this.tableOf(set);
    if (table) await Promise.allSettled(keys.map((key) => this.write(table, set, [key, 0])));
  }

  /** The store has missed a change, so all is saved again soon. */
  notSaved(error: unknown): void {
    if (!this.unsaved && !this.timer) this.report('cannot save what the gate has learned', error);
    this.unsaved = true;
    this.retryLater();
  }

  /** Never rejects. */
  saveAll(): Promise<void> {
    this.unsaved = false;
    return (this.savingAll ??= this.copyToStore()
      .catch((error: unknown) => this.notSaved(error))
      .finally(() => (this.savingAll = undefined)));
  }

  /** Never rejects. */
  async restore(): Promise<void> {
    // Sets that outlived the last run have gone on learning, and are newer than the store.
    await this.saveAll();
    await this.load();
  }

  /** Puts what the store holds into the sets. Never rejects. */
  async load(): Promise<void> {
    let whole = true;
    for (const [table, sets] of this.durable()) {
      try {
        for await (const batch of table.entries()) for (const set of sets) this.loadSet(set, batch);
      } catch (error) {
        whole = false;
        if (this.gapUntil === undefined)
          this.report('cannot restore known senders; admitting all past the primary', error);
      }
    }
    if (whole) this.endGap();
    else if (this.gapUntil === undefined) this.openGap();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
  }

  private openGap(): void {
    this.gapUntil = this.options.clock.elapsed() + this.options.specs().known[0].lifetime;
    this.emit('gap', 'store');
    this.retryLater();
  }

  private endGap(): void {
    if (this.gapUntil === undefined) return;
    this.gapUntil = undefined;
    this.emit('gap', undefined);
  }

  private retryLater(): void {
    if (!this.closed) this.timer ??= setTimeout(() => void this.retry(), RETRY_EVERY).unref();
  }

  private async retry(): Promise<void> {
    if (this.options.clock.elapsed() >= (this.gapUntil ?? Infinity)) this.endGap();
    if (this.unsaved) await this.saveAll();
    if (this.gapUntil !== undefined) await this.load();
    this.timer = undefined;
    if (this.unsaved || this.gapUntil !== undefined) this.retryLater();
  }

  /** By name, since a reload makes every spec anew. */
  private tableOf({ name }: SetSpec): Table<number> | undefined {
    const specs = this.options.specs();
    if (this.tables?.specs !== specs) {
      const pairs = this.durable().flatMap(([table, sets]) => sets.map((set) => [set.name, table] as const));
      this.tables = { specs, byName: new Map(pairs) };
    }
    return this.tables.byName.get(name);
  }

  private durable(): [Table<number>, SetSpec[]][] {
    const specs = this.options.specs();
    return [
      [this.known, [...specs.known, specs.multiAddressNetworks]],
      [this.tickets, ticketSets(specs.tickets)],
    ];
  }

  private loadSet(set: SetSpec, records: (readonly [string, number])[]): void {
    const now = this.options.clock.now();
    const prefix = `${set.name} `;
    const entries = records.flatMap(([key, until]): Entry[] => {
      const address =
        key.startsWith(prefix) && until > now ? parseAddress(key.slice(prefix.length)) : undefined;
      // The clock may have been set back, or the lifetime shortened, since this was saved.
      return address ? [[keyFor(set, address), Math.min(until - now, set.lifetime)]] : [];
    });
    try {
      this.options.sets.add(set, entries);
    } catch (error) {
      if (error instanceof GateUnreachableError) throw error;
      this.report(`cannot restore all of the set ${set.name}`, error);
    }
  }

  private async copyToStore(): Promise<void> {
    for (const [table, sets] of this.durable()) {
      for (const set of sets) {
        for (const batch of this.options.sets.entries(set)) {
          await Promise.all(batch.map((entry) => this.write(table, set, entry)));
          await breathe();
        }
      }
    }
  }

  private write(table: Table<number>, set: SetSpec, [key, remaining]: Entry): Promise<void> {
    const name = `${set.name} ${key.text}`;
    if (remaining <= 0) return table.delete(name);
    return table.set(name, Math.round(this.options.clock.now() + remaining), remaining);
  }

  private report(what: string, error: unknown): void {
    this.options.faults.warn(what, { error: messageOf(error) });
  }
}
