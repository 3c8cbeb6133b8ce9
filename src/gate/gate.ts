/** What the rest of the sidecar sees of a gate, whichever backend it is. */
import type { Eventually } from '../base/eventually.js';
import type { GateSettings } from './settings.js';
import type { OrderedSet } from '../base/net/mx.js';
import type { Address, Family } from '../base/net/address.js';
import type { RangeTable } from '../base/net/ranges.js';
import { type Admission, type Listing, reasonOf, type Refusal, type Role, type SetSpec } from './program.js';
import type { Reason } from '../base/verdict.js';

export interface Attempt {
  readonly client: Address;
  readonly clientPort: number;
  readonly server: Address;
}

export interface Connection extends Attempt {
  readonly serverPort: number;
}

/** Only the `smtp` backend leaves it to the MTA to turn a connection away. */
export type Decision =
  | {
      readonly admitted: true;
      readonly reason: Reason;
      /** The connection as the sender made it, where NAT shows the MTA another. */
      readonly original?: Connection;
      /** An overflow at a primary: if its mail is put off there, it may fall back. */
      readonly atPrimary?: true;
      /** For a name on the allowlist, where the gate would not have passed it. */
      readonly byName?: true;
      /** Rescued, from a network that has never fallen back between its addresses. That spares asking later. */
      readonly alone?: true;
      /** The kernel could not be asked, so nobody knows which address and port the sender chose. */
      readonly unasked?: true;
    }
  | { readonly admitted: false; readonly reason: Refusal };

export const UNASKED: Decision = { admitted: true, reason: 'gate', unasked: true };

export function decisionFor(admission: Admission, original?: Connection): Decision {
  const reason = reasonOf(admission);
  if (admission === 'primary-overflow') return { admitted: true, reason, original, atPrimary: true };
  return original ? { admitted: true, reason, original } : { admitted: true, reason };
}

/** A SYN that was turned away, or a handshake that was completed. */
export type GateEvent = Attempt &
  (
    | { readonly kind: 'drop' | 'reset'; readonly reason: Refusal }
    | { readonly kind: 'connect'; readonly reason: Admission }
  );

/** An address or a network, with the milliseconds that it has left in a set. */
export type Entry = readonly [key: Address, remaining: number];

export type Query = readonly [set: SetSpec, key: Address];

/** What any call may throw while the gate is in another process that does not answer. Trying later may work. */
export class GateUnreachableError extends Error {}

/** The gate's sets of addresses and networks, for saving, restoring and sharing them. */
export interface SenderSets {
  /** Milliseconds left, or 0 if the key is not in the set. */
  remaining(set: SetSpec, key: Address): number;
  /** Where each call is costly: the same for many keys at once. */
  remainingAll?(queries: readonly Query[]): number[];
  /** Throws if the set is full. */
  add(set: SetSpec, entries: readonly Entry[]): void;
  /** Gives an entry that is in the set a later end. */
  renew(set: SetSpec, entry: Entry): void;
  /** At most 1,000 keys, all of one family. */
  remove(set: SetSpec, ...keys: Address[]): void;
  /** May include entries that have just expired. */
  size(set: SetSpec, family: Family): number | Promise<number>;
  /** All entries, a batch at a time. */
  entries(set: SetSpec): Iterable<Entry[]>;
}

export function remainingAll(sets: SenderSets, queries: readonly Query[]): number[] {
  return sets.remainingAll?.(queries) ?? queries.map(([set, key]) => sets.remaining(set, key));
}

export interface GateListener {
  /** In the order in which they happened, refusals first. Never empty. */
  events(events: readonly GateEvent[]): void;
  /** The sets are empty or incomplete. The gate stays open until the promise settles. */
  restore(): Promise<void>;
  /** Events were lost, so the sets may hold more than was reported. */
  missedEvents(): void;
  /** The same for refusals, which a flood can make too many to report. */
  missedRefusals(): void;
}

export type Roles = ReadonlyMap<string, Role>;

export interface Gate {
  readonly sets: SenderSets;
  /** Why its rules are not in force, if they are not. */
  readonly fault?: string;
  /** Whether it is in another process, which does not answer. Its sets and counts cannot be read. */
  readonly unreachable?: boolean;
  /** Whether the kernel may still be shut on roles other than the last that were set. */
  readonly behind?: boolean;
  /** How often it has turned someone away, by reason. */
  refused(): Record<string, number>;
  /** Installs or replaces the rules, and keeps what the sets hold. Until the first call, all are admitted. */
  configure(config: GateSettings, lists: RangeTable<Listing>): Promise<void>;
  /** Takes effect, as one change, before it returns. An address without a role is stale. */
  setRoles(roles: Roles): void;
  /** An open gate admits everyone, as `temperror; reason=gate`. */
  setOpen(open: boolean): void;
  /** The same connection always gets the same decision. `serverPort` is the MTA's, if not the gate's. */
  decide(attempt: Attempt, serverPort?: number): Decision;
  /** Where each call is costly: the same, along with whatever others ask just now. Never rejects. */
  decideSoon?(attempt: Attempt, serverPort?: number): Eventually<Decision>;
  /**
   * A sender that was refused at the primary is about to be told so, for a message that `envelope`
   * identifies. Returns the decision that now stands.
   */
  confirmRefusal(attempt: Attempt, envelope: string): Decision;
  /** The connection has ended. */
  release(attempt: Attempt): void;
  /** Resolves once the listener has had all that has happened so far. Never rejects. */
  drain?(): Promise<void>;
  close(): Promise<void>;
}

/** A set with an `unseen` address cannot be judged, because a sender's first step may have been there. */
export function rolesOf(live: readonly OrderedSet[], unseen: ReadonlySet<string> = new Set()): Roles {
  const roles = new Map<string, Role>();
  for (const { group, hosts } of live) {
    const open = hosts.some(({ addresses }) => addresses.some(({ text }) => unseen.has(text)));
    hosts.forEach(({ addresses }, index) => {
      const role: Role = index > 1 ? { kind: 'tertiary' } : { kind: index ? 'secondary' : 'primary', group };
      for (const { text } of addresses) roles.set(text, open ? { kind: 'open' } : role);
    });
  }
  return roles;
}
