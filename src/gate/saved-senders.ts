/** Saves each sender as the gate learns of it, and makes known those that have proved themselves behind the gate. */
import { EventEmitter } from 'node:events';
import type { Clock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { type Address, networkOf } from '../base/net/address.js';
import { Shares } from '../base/net/shares.js';
import { PerSecond } from '../base/per-second.js';
import { RecentMap } from '../base/recent-map.js';
import { type Entry, type GateEvent, type Query, remainingAll, type SenderSets } from './gate.js';
import { type News, newsOf, setsChangedBy } from './news.js';
import { keyFor, type SetSpec } from './program.js';
import type { SenderRecords } from './sender-records.js';
import { isKnown, isMultiAddressAtPrimary, type SetSpecs } from './sets.js';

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
  readonly sets: readonly SetSpec[];
  /** Absent where we changed the sets ourselves. */
  readonly news?: News;
}

export interface SavedSendersOptions {
  readonly sets: SenderSets;
  readonly specs: () => SetSpecs;
  readonly records: SenderRecords;
  readonly clock: Clock;
  readonly faults: Log;
  /** Then no ticket may be saved late. */
  readonly othersWait?: boolean;
}

interface Events {
  /** An entry is saved as the gate learns it. */
  save: [set: SetSpec, entry: Entry];
}

export class SavedSenders extends EventEmitter<Events> {
  /** What was last saved about each client, while more of the same would change nothing. */
  private readonly saved: RecentMap<string>;
  /** Refusals whose tickets are yet to be saved. The limit on those of one second bounds them. */
  private readonly later = new Map<string, Change>();
  private laterTimer: NodeJS.Timeout | undefined;
  private readonly refusals: PerSecond;
  /** Addresses that have passed, and for which the sets had no room. */
  private readonly crowdedOut: RecentMap<true>;
  /** The kernel counts those that it makes known, and this those that we do. */
  private readonly shares: Shares;
  private warnAt = -Infinity;
  private closed = false;

  constructor(private readonly options: SavedSendersOptions) {
    super();
    this.refusals = new PerSecond(options.clock);
    this.saved = new RecentMap(options.clock, MAX_RECENT);
    this.crowdedOut = new RecentMap(options.clock, MAX_RECENT);
    this.shares = new Shares(options.clock);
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
      changes.set(key, { client, sets: setsChangedBy(news, this.options.specs()), news });
    }
    const refusals = [...changes].filter(([, { news }]) => news === 'refusal');
    if (!this.closed && !this.options.othersWait && (refusals.length >= CROWD || this.later.size > 0)) {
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
    if (changes.length === 0) return;
    try {
      const held = this.saveEach(changes);
      changes.forEach((change, index) => this.remember(change, held[index]!));
    } catch (error) {
      this.options.records.notSaved(error);
    }
  }

  /** `held` are those of the change's sets that hold the client. */
  private remember({ client, news }: Change, held: readonly SetSpec[]): void {
    const { known, tickets } = this.options.specs();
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
      this.options.faults.warn('cannot make a sender known', { error: messageOf(error) });
    }
  }

  /** Makes the store agree with these sets about the client. Sets that are not stored are passed over. */
  save(sets: readonly SetSpec[], client: Address): void {
    this.saved.delete(client.text);
    this.saveEach([{ client, sets: sets.filter((set) => this.options.records.keeps(set)) }]);
  }

  /** Asks the gate once for them all. Returns, for each, the sets that hold it. */
  private saveEach(changes: readonly Change[]): SetSpec[][] {
    const queries = changes.flatMap(({ client, sets }) =>
      sets.map((set): Query => [set, keyFor(set, client)]),
    );
    const left = remainingAll(this.options.sets, queries);
    let next = 0;
    return changes.map(({ sets, news }) =>
      sets.filter((set) => {
        const entry: Entry = [queries[next]![1], left[next++]!];
        // A refusal takes no ticket away. If the sets were emptied since, the store must keep what refills them.
        if (news === 'refusal' && entry[1] <= 0) return false;
        this.emit('save', set, entry);
        this.options.records.save(set, entry);
        return entry[1] > 0;
      }),
    );
  }

  /** Whether it would be known, had there been room. */
  hasPassed(client: Address): boolean {
    return this.crowdedOut.get(client.text) === true;
  }

  inMultiAddressNetwork(client: Address): boolean {
    const { specs, sets } = this.options;
    return isMultiAddressAtPrimary(specs(), (set) => sets.remaining(set, networkOf(client)) > 0);
  }

  close(): void {
    this.closed = true;
    this.saveLater();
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
}
