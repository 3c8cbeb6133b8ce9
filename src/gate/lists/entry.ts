/** What the operator's lists are made of, and which entry decides when several hold an address. */
import type { RE2JS } from 're2js';
import type { Cidr } from '../../base/net/ranges.js';
import type { Ranked } from './blocks.js';

export type Side = 'allow' | 'deny';

export interface AddressEntry extends Ranked {
  readonly side: Side;
}

export type NameEntry = { readonly side: Side } & ({ readonly domain: string } | { readonly pattern: RE2JS });

/** One more than the highest rank of an entry. */
export const ENTRY_RANKS = 258;

/** The longest prefix wins, then allow. A piece cut from a block keeps the prefix that was written. */
export function addressEntry(cidr: Cidr, side: Side, prefix: number = cidr.prefix): AddressEntry {
  return { cidr, side, rank: (128 - prefix) * 2 + (side === 'allow' ? 0 : 1) };
}
