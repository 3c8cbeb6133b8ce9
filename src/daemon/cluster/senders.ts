/** Keeps the gates of all nodes in step: tells the others what our sets have learned, and takes in theirs. */
import { canHold, keyFor } from '../../gate/program.js';
import type { Clock } from '../../base/clock.js';
import type { Entry, GateEvent, SenderSets } from '../../gate/gate.js';
import type { SetSpec } from '../../gate/program.js';
import { allSets, type SetSpecs, ticketsOf } from '../../gate/sets.js';
import { type Address, parseAddress } from '../../base/net/address.js';
import { RecentMap } from '../../base/recent-map.js';
import type { Change } from './messages.js';

const CHANGES_PER_MESSAGE = 1000;
const MAX_REMEMBERED = 100_000;
/** How often an entry that keeps being renewed is sent to the other nodes at most. */
const SHARES_PER_LIFETIME = 50;

export interface SendersOptions {
  readonly sets: SenderSets;
  readonly specs: () => SetSpecs;
  readonly clock: Clock;
  readonly send: (changes: Change[]) => Promise<void>;
}

/** An entry is news again once its end has moved by this much. */
const slack = (set: SetSpec): number => set.lifetime / SHARES_PER_LIFETIME;

export class SharedSenders {
  /** When the entries that the others already have will end. */
  private readonly told: RecentMap<number>;
  private readonly waiting: Change[] = [];
  private sent: Promise<void> = Promise.resolve();

  constructor(private readonly options: SendersOptions) {
    this.told = new RecentMap(options.clock, MAX_REMEMBERED);
  }

  /** For the sets that are not stored. The others come through `share`, from the gate's memory. */
  note({ kind, reason, client }: GateEvent): void {
    const { trapped, tickets } = this.options.specs();
    if (reason === 'fallback' || reason === 'sibling') {
      for (const { issued } of [tickets.network, tickets.primary]) {
        const key = keyFor(issued, client);
        if (this.options.sets.remaining(issued, key) === 0) this.retract(issued, key);
      }
    } else if (reason === 'secondary-first' || reason === 'tertiary') {
      this.share(trapped, [client, this.options.sets.remaining(trapped, client)]);
    } else if (kind !== 'connect' || reason === 'retry' || reason === 'named') {
      void this.shareNotes(client);
    }
  }

  /** Resolves once the client's notes are on their way to the others. */
  shareNotes(client: Address): Promise<void> {
    const { noted, visited, revocableTicket } = this.options.specs();
    for (const set of [...noted, visited, revocableTicket]) {
      const key = keyFor(set, client);
      this.share(set, [key, this.options.sets.remaining(set, key)]);
    }
    return this.sent;
  }

  /** The others were told of its trap. */
  sharePardon(client: Address): void {
    this.retract(this.options.specs().trapped, client);
  }

  /** For nodes that may have missed some. */
  shareAllNotes(): void {
    for (const set of this.options.specs().noted) {
      for (const batch of this.options.sets.entries(set)) {
        for (const [key, remaining] of batch) this.queue([set.name, key.text, remaining]);
      }
    }
    void this.flush();
  }

  share(set: SetSpec, [key, remaining]: Entry): void {
    if (remaining > 0 && this.isNews(set, key, remaining)) this.queue([set.name, key.text, remaining]);
  }

  retract(set: SetSpec, key: Address): void {
    this.told.delete(`${set.name} ${key.text}`);
    this.queue([set.name, key.text, 0]);
  }

  /** Returns what was removed. Throws if a set is full, having taken the rest. */
  take(changes: readonly Change[]): [SetSpec, Address][] {
    const { sets } = this.options;
    const specs = this.options.specs();
    const tickets = ticketsOf(specs.tickets);
    const byName = new Map(allSets(specs).map((set) => [set.name, set]));
    const removed: [SetSpec, Address][] = [];
    let failure: Error | undefined;
    for (const [name, text, remaining] of changes) {
      const [set, address] = [byName.get(name), parseAddress(text)];
      if (!set || !address || !canHold(set, address) || set.key === 'family') continue;
      // Under any other key, `forget` would not find it.
      const key = keyFor(set, address);
      try {
        if (remaining <= 0) {
          this.told.delete(`${name} ${key.text}`);
          sets.remove(set, key);
          removed.push([set, key]);
          continue;
        }
        // A sender whose ticket is ripe here must not be made to wait again.
        const issued = tickets.find(({ waiting }) => waiting === set)?.issued;
        if (issued && sets.remaining(issued, key) > 0) continue;
        const [wanted, held] = [Math.min(Math.ceil(remaining), set.lifetime), sets.remaining(set, key)];
        this.isNews(set, key, wanted);
        if (held === 0) sets.add(set, [[key, wanted]]);
        else if (wanted > held + slack(set)) sets.renew(set, [key, wanted]);
      } catch (error) {
        failure ??= error as Error;
      }
    }
    if (failure) throw failure;
    return removed;
  }

  private isNews(set: SetSpec, key: Address, remaining: number): boolean {
    const [name, end] = [`${set.name} ${key.text}`, this.options.clock.elapsed() + remaining];
    if (end <= (this.told.get(name) ?? -Infinity) + slack(set)) return false;
    this.told.set(name, end, remaining);
    return true;
  }

  private queue(change: Change): void {
    const count = this.waiting.push(change);
    if (count >= CHANGES_PER_MESSAGE) void this.flush();
    else if (count === 1) this.sent = Promise.resolve().then(() => this.flush());
  }

  private flush(): Promise<void> | undefined {
    return this.waiting.length > 0 ? this.options.send(this.waiting.splice(0)) : undefined;
  }
}
