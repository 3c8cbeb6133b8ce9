/**
 * The language in which the gate's rules are written: chains of rules over sets whose entries expire.
 * It has nftables' semantics. One backend renders it for the kernel and the other interprets it.
 */
import { type Address, ANY_ADDRESS, type Family, networkOf, siteOf } from '../base/net/address.js';
import type { FailReason, Reason } from '../base/verdict.js';

export interface SetSpec {
  readonly name: string;
  /**
   * The sender's address; its /24 or /64; its /48, which no IPv4 sender has; its address family as a whole;
   * or the address, port and MX of one connection attempt.
   */
  readonly key: 'address' | 'network' | 'site' | 'family' | 'attempt';
  readonly lifetime: number;
  readonly capacity: number;
}

/** Counts the steps for each key, from the first until `lifetime` later. */
export interface Meter extends SetSpec {
  readonly share: number;
}

/**
 * A failed test ends the rule, and so does a `put` into a full set. `over` counts one, and passes if that
 * was more than the share; a full meter counts nothing. Where the sender has no such key, only `notIn` passes.
 */
export type Step =
  | { readonly op: 'in' | 'notIn' | 'put' | 'remove'; readonly set: SetSpec }
  | { readonly op: 'over'; readonly set: Meter };

/**
 * `sibling` is a fallback from another address of the network that visited the primary. `primary-overflow`
 * is an overflow at a primary, from where the sender may yet fall back. `listed` and `named` are
 * senders that DNS speaks for.
 */
export type Admission =
  Exclude<Reason, 'authenticated' | 'unseen'> | 'sibling' | 'primary-overflow' | 'listed' | 'named';
export type Refusal = FailReason | 'primary';

export type Outcome =
  | { readonly kind: 'admit'; readonly reason: Admission }
  | { readonly kind: 'drop' | 'reset'; readonly reason: Refusal }
  /** Drops the retransmission of a SYN that has been judged and reported. */
  | { readonly kind: 'ignore' };

export type Target =
  Outcome | { readonly kind: 'jump'; readonly chain: string } | { readonly kind: 'return' };

export interface Rule {
  readonly steps: readonly Step[];
  /** Absent: go on to the next rule. */
  readonly target?: Target;
}

/** Why senders that should be known may not be. Whoever would fail is then admitted with this reason. */
export type FailOpenReason = 'store';

export type Role =
  | { readonly kind: 'primary'; readonly group: number }
  | { readonly kind: 'secondary'; readonly group: number; readonly spared?: FailOpenReason }
  | { readonly kind: 'tertiary'; readonly spared?: FailOpenReason }
  /** `open` admits everyone: some of its set is on a machine that we cannot hear. */
  | { readonly kind: 'stale' | 'open' };

export type Listing = 'local' | 'allow' | 'deny';

/**
 * A SYN goes through the chain of its listing if it has one, then `entry`, then the chain of the role
 * of the address that it was sent to. A completed handshake goes through the chain of its admission.
 */
export interface Program {
  readonly sets: readonly SetSpec[];
  readonly chains: ReadonlyMap<string, readonly Rule[]>;
}

export const ENTRY_CHAIN = 'entry';

export function listingChain(listing: Listing): string {
  return `listed_${listing}`;
}

export function roleChain(role: Role): string {
  const name = 'group' in role ? `${role.kind}_${role.group}` : role.kind;
  return 'spared' in role && role.spared ? `${name}_${role.spared}` : name;
}

export function handshakeChain(admission: Admission): string {
  return `shook_${admission}`;
}

const REASONS = {
  sibling: 'fallback',
  'primary-overflow': 'overflow',
  listed: 'allowlist',
  named: 'retry',
} as const;

export function reasonOf(admission: Admission): Reason {
  return admission in REASONS ? REASONS[admission as keyof typeof REASONS] : (admission as Reason);
}

export function hasKey({ key }: SetSpec, family: Family): boolean {
  return key !== 'site' || family === 6;
}

/** Under which address a set holds the client, unless it holds attempts. */
export function keyFor({ key }: SetSpec, client: Address): Address {
  if (key === 'family') return ANY_ADDRESS[client.family];
  return key === 'network' ? networkOf(client) : key === 'site' ? siteOf(client) : client;
}

/** Whether the set can be asked about this client by `keyFor`. */
export function canHold(set: SetSpec, { family }: Address): boolean {
  return set.key !== 'attempt' && hasKey(set, family);
}
