/**
 * The language in which the gate's rules are written: chains of rules over sets whose entries expire.
 * It has nftables' semantics. One backend renders it for the kernel and the other interprets it.
 */
import type { FailReason, Reason } from '../base/verdict.js';

export interface SetSpec {
  readonly name: string;
  /** The sender's address, its /24 or /64, or the address, port and MX of one connection attempt. */
  readonly key: 'address' | 'network' | 'attempt';
  readonly lifetime: number;
  readonly capacity: number;
}

/** A failed test ends the rule. So does a `put` into a full set, which is how the gate fails open. */
export interface Step {
  readonly op: 'in' | 'notIn' | 'put' | 'remove';
  readonly set: SetSpec;
}

/** `sibling` is a fallback from another address of the network that visited the primary. */
export type Admission = Exclude<Reason, 'authenticated' | 'unseen'> | 'sibling';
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
export type FailOpenReason = 'overflow' | 'store';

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

export function reasonOf(admission: Admission): Reason {
  return admission === 'sibling' ? 'fallback' : admission;
}
