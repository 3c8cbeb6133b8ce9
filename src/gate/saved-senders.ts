/**
 * Keeps known senders and rescue tickets in the store, and puts them back
 * after a reboot or a firewall reload. A record is `SET KEY`, with the time at which the entry ends.
 */
import { EventEmitter } from 'node:events';
import { PerSecond } from '../base/per-second.js';
import { setImmediate as breathe } from 'node:timers/promises';
import type { Clock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { type Address, networkOf, parseAddress } from '../base/net/address.js';
import { Shares } from '../base/net/shares.js';
import { RecentMap } from '../base/recent-map.js';
import type { Store, Table } from '../base/store/store.js';
import {
  type Entry,
  type GateEvent,
  GateUnreachableError,
  type Query,
  remainingAll,
  type SenderSets,
} from './gate.js';
import { type News, newsOf, setsChangedBy } from './news.js';
import { type FailOpenReason, keyFor, type SetSpec } from './program.js';
import { isKnown, isMultiAddressAtPrimary, type SetSpecs, ticketSets } from './sets.js';

const RETRY_EVERY = 5000;
const WARN_EVERY = 3_600_000;
const MAX_RECENT = 20_000;
const SAVED_REFUSALS_PER_SECOND = 100;
/** Refused senders in one batch of reports. */
const CROWD = 8;
const CROWD_SAVED_AFTER = 3000;
/** How often a regular's entry is saved at most, in its lifetime. */
const REGULAR_SAVES = 1000;
/** How often a refused sender's tickets are saved at most, in the time that they take to ripen. */
const REFUSAL_SAVES = 50;

interface Change {
  readonly client: Address;
  readonly news: News;
}

interface Saving {
  readonly client: Address;
  readonly sets: readonly SetSpec[];
  readonly onlyAdds?: boolean;
}

export interface SavedSendersOptions {
  readonly sets: SenderSets;
  readonly specs: () => SetSpecs;
  readonly store: Store;
  readonly clock: Clock;
  readonly faults: Log;
  /** Other machines go by our tickets within the second, so none may be saved late. */
  readonly shared?: boolean;
}

interface Events {
  /** Why senders that should be known are not in the sets, or undefined once that is over. */
  gap: [why: FailOpenReason | undefined];
  /** An entry is saved as the gate learns it. */
  save: [set: SetSpec, entry: Entry];
}

export class SavedSenders extends EventEmitter<Events> {
  private readonly known: Table<number>;
  private readonly tickets: Table<number>;
  private tables: { readonly specs: SetSpecs; readonly bySet: Map<SetSpec, Table<number>> } | undefined;
  /** What was last saved about each client, while more of the same would change nothing. */
  private readonly saved: RecentMap<string>;
  /** Refusals whose tickets are yet to be saved. The limit on those of one second bounds them. */
  private readonly later = new Map<string, Change>();
  private laterTimer: NodeJS.Timeout | undefined;
  private savingAll: Promise<void> | undefined;
  private readonly refusals: PerSecond;
  private unsaved = false;
  /** Set while the store cannot be read back. After `known_for`, whoever is missing would have been forgotten anyway. */
  private gapUntil: number | undefined;
  /** Addresses that have passed, and for which the sets had no room. */
  private readonly crowdedOut: RecentMap<true>;
  /** The kernel counts those that it makes known, and this those that we do. */
  private readonly shares: Shares;
  private warnAt = -Infinity;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  constructor(private readonly options: SavedSendersOptions) {
    super();
    this.refusals = new PerSecond(options.clock);
    this.saved = new RecentMap(options.clock, MAX_RECENT);
    this.crowdedOut = new RecentMap(options.clock, MAX_RECENT);
    this.shares = new Shares(options.clock);
    this.known = options.store.table('known');
    this.tickets = options.store.table('tickets');
  }

  /**
   * Saves what the events may have changed. The kernel's reports and the sets are all that this needs. While
   * refusals come in crowds, their tickets are saved together a little later.
   */
  note(events: readonly GateEvent[]): void {
    const changes = new Map<string, Change>();
    for (const event of events) {
      const [{ client }, news] = [event, newsOf(event)];
      if (!news || this.saved.get(client.text) === news) continue;
      const key = `${news} ${client.text}`;
      if (changes.has(key) || this.later.has(key) || (news === 'refusal' && this.isFlooded())) continue;
      changes.set(key, { client, news });
    }
    const refusals = [...changes].filter(([, { news }]) => news === 'refusal');
    if (!this.closed && !this.options.shared && (refusals.length >= CROWD || this.later.size > 0)) {
      for (const [key, change] of refusals) {
        changes.delete(key);
        this.later.set(key, change);
      }
      this.laterTimer ??= setTimeout(() => this.saveLater(), CROWD_SAVED_AFTER).unref();
    }
    this.saveChanges([...changes.values()]);
  }

  private saveLater(): void {
    clearTimeout(this.laterTimer);
    const changes = [...this.later.values()];
    this.later.clear();
    this.laterTimer = undefined;
    this.saveChanges(changes);
  }

  private saveChanges(changes: readonly Change[]): void {
    try {
      const specs = this.options.specs();
      const held = this.saveEach(
        // A refusal takes no ticket away. If the sets were emptied since, the store must keep what refills them.
        changes.map(({ client, news }) => ({
          client,
          sets: setsChangedBy(news, specs),
          onlyAdds: news === 'refusal',
        })),
      );
      changes.forEach((change, index) => this.remember(change, held[index]!, specs));
    } catch (error) {
      this.notSaved(error);
    }
  }

  /** `held` are those of the change's sets that hold the client. */
  private remember({ client, news }: Change, held: readonly SetSpec[], { known, tickets }: SetSpecs): void {
    const [, , regular] = known;
    this.saved.delete(client.text);
    // A regular's further connections only move its end, which can be saved now and then.
    if (news === 'known' && held.includes(regular))
      this.saved.set(client.text, news, regular.lifetime / REGULAR_SAVES);
    // A retransmission earns no further ticket, and none can ripen this soon.
    if (news === 'refusal')
      this.saved.set(client.text, news, tickets.address.waiting.lifetime / REFUSAL_SAVES);
    if (news === 'fallback' && !known.some((set) => held.includes(set))) this.noteCrowdedOut(client);
  }

  /** For a sender that has proved itself behind the gate. */
  makeKnown(client: Address): void {
    const { known, knownMeters } = this.options.specs();
    try {
      if (
        isKnown(this.options.sets, known, client) ||
        this.shares.take(client, known[0].capacity, knownMeters.network.lifetime)
      )
        return;
      this.options.sets.add(known[0], [[client, known[0].lifetime]]);
      this.save([known[0]], client);
    } catch (error) {
      this.report('cannot make a sender known', error);
    }
  }

  /** Makes the store agree with these sets about the client. Sets that are not stored are passed over. */
  save(sets: readonly SetSpec[], client: Address): void {
    this.saved.delete(client.text);
    this.saveEach([{ client, sets: sets.filter((set) => this.tableOf(set)) }]);
  }

  /** Asks the gate once for them all. Returns, for each, the sets that hold it. */
  private saveEach(senders: readonly Saving[]): SetSpec[][] {
    const queries = senders.flatMap(({ client, sets }) =>
      sets.map((set): Query => [set, keyFor(set, client)]),
    );
    const left = remainingAll(this.options.sets, queries);
    let next = 0;
    return senders.map(({ sets, onlyAdds }) =>
      sets.filter((set) => {
        const entry: Entry = [queries[next]![1], left[next++]!];
        if (onlyAdds && entry[1] <= 0) return false;
        this.emit('save', set, entry);
        this.write(this.tableOf(set)!, set, entry).catch((error: unknown) => this.notSaved(error));
        return entry[1] > 0;
      }),
    );
  }

  /** Takes keys that have left a set out of the store. Never rejects. */
  async discard(set: SetSpec, keys: readonly Address[]): Promise<void> {
    const table = this.tableOf(set);
    if (table) await Promise.allSettled(keys.map((key) => this.write(table, set, [key, 0])));
  }

  /** Whether it would be known, had there been room. */
  hasPassed(client: Address): boolean {
    return this.crowdedOut.get(client.text) === true;
  }

  inMultiAddressNetwork(client: Address): boolean {
    const { specs, sets } = this.options;
    return isMultiAddressAtPrimary(specs(), (set) => sets.remaining(set, networkOf(client)) > 0);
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
    this.saveLater();
    clearTimeout(this.timer);
  }

  /** In a flood the kernel reports only some refusals, so saving each of those would buy little. */
  private isFlooded(): boolean {
    return this.refusals.add() > SAVED_REFUSALS_PER_SECOND;
  }

  private noteCrowdedOut(client: Address): void {
    const { clock, specs, faults } = this.options;
    this.crowdedOut.set(client.text, true, specs().known[0].lifetime);
    if (clock.elapsed() < this.warnAt) return;
    this.warnAt = clock.elapsed() + WARN_EVERY;
    faults.warn('no room for more known senders from this network; see gate.known_capacity', {
      client: client.text,
    });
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

  private notSaved(error: unknown): void {
    if (!this.unsaved && !this.timer) this.report('cannot save what the gate has learned', error);
    this.unsaved = true;
    this.retryLater();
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

  private tableOf(set: SetSpec): Table<number> | undefined {
    const specs = this.options.specs();
    if (this.tables?.specs !== specs) {
      const pairs = this.durable().flatMap(([table, sets]) => sets.map((each) => [each, table] as const));
      this.tables = { specs, bySet: new Map(pairs) };
    }
    return this.tables.bySet.get(set);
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
