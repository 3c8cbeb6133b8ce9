/** The addresses that the gate treats by who they are, whatever they do. */
import type { Config } from '../../config/schema.js';
import type { Listing } from '../program.js';
import type { Address } from '../../base/net/address.js';
import { type Block, type Cidr, cidrOf, RangeTable } from '../../base/net/ranges.js';
import { dropOutranked, type Ranked } from './blocks.js';
import { addressEntry, ENTRY_RANKS } from './entry.js';
import type { Lists } from './load.js';

const LOCALHOST: readonly Address[] = [
  { family: 4, text: '127.0.0.1' },
  { family: 6, text: '::1' },
];

/** Local addresses come first, then the operator's commands, lists and providers, however specific a later block is. */
export function listingTable(
  config: Config,
  lists: Pick<Lists, 'blocks'> = { blocks: [] },
  providerRanges: readonly Cidr[] = [],
  ordered: Lists['blocks'] = [],
): RangeTable<Listing> {
  const own = [...LOCALHOST, ...config.mx.flatMap(({ addresses }) => addresses)].map((each) => cidrOf(each));
  const entries = dropOutranked<Ranked & { readonly side: Listing }>([
    ...[...own, ...config.local_networks].map((cidr) => ({
      cidr,
      side: 'local' as const,
      rank: -2 * ENTRY_RANKS,
    })),
    ...ordered
      .map(([cidr, side]) => addressEntry(cidr, side))
      .map((entry) => ({ ...entry, rank: entry.rank - ENTRY_RANKS })),
    ...lists.blocks.map(([cidr, side]) => addressEntry(cidr, side)),
    ...providerRanges.map((cidr) => ({ cidr, side: 'allow' as const, rank: ENTRY_RANKS })),
  ]);
  return new RangeTable(entries.map(({ cidr, side }): Block<Listing> => [cidr, side]));
}
