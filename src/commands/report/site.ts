/** What the report needs to know of the site besides its journal. */
import { messageOf } from '../../base/errors.js';
import { systemClock } from '../../base/clock.js';
import { logTo } from '../../base/log.js';
import { parseAddress } from '../../base/net/address.js';
import { parseCidr, RangeTable } from '../../base/net/ranges.js';
import { loadConfig, type Places } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { type Lists, loadLists } from '../../gate/lists/load.js';
import { Providers } from '../../gate/lists/providers.js';
import { listingTable } from '../../gate/lists/table.js';
import type { Listing } from '../../gate/program.js';
import { createResolver, type Resolver } from '../../protocols/dns/resolver.js';
import type { Sources } from '../../smtp/stages/evidence/standing.js';
import { readOrders } from '../list.js';
import type { Rules } from './enforce.js';

export interface Site {
  readonly rules: Rules;
  /** Absent if the configuration cannot be read. The caller closes the resolver. */
  readonly dns?: { readonly resolver: ReturnType<typeof createResolver>; readonly sources: Sources };
  readonly warnings: readonly string[];
}

function providerRanges(config: Config, resolver: Resolver): ReturnType<Providers['ranges']> {
  const log = logTo((_, message) => console.error(`mxfallback: ${message}`));
  return new Providers({ stateDir: config.state_dir, resolver, clock: systemClock, log }).ranges(config);
}

/** Never throws: a mistake in the configuration or a list costs only what depends on it. */
export function readSite(file: string, { state_dir, gate }: Places): Site {
  const warnings: string[] = [];
  function attempt<T>(loss: string, read: () => T): T | undefined {
    try {
      return read();
    } catch (error) {
      return void warnings.push(`${loss}: ${messageOf(error).split('\n')[0]}`);
    }
  }
  const orders = attempt('Senders allowed by command are not left out', () => readOrders(state_dir)) ?? [];
  const ordered: Lists['blocks'] = orders.flatMap(({ block, side, ignored }) =>
    ignored ? [] : [[parseCidr(block)!, side] as const],
  );
  const rulesBy = (table: RangeTable<Listing>): Pick<Rules, 'gated' | 'listingOf'> => ({
    gated: gate.backend !== 'none',
    listingOf: (client) => table.get(parseAddress(client)!),
  });
  const loaded = attempt('Nobody is looked up, and your list files are not used', () => {
    const config = loadConfig(file);
    return { config, lists: loadLists(config) };
  });
  if (!loaded) return { rules: rulesBy(new RangeTable(ordered)), warnings };
  const { config, lists } = loaded;
  const resolver = createResolver(config.resolver);
  return {
    rules: {
      ...rulesBy(listingTable(config, lists, providerRanges(config, resolver), ordered)),
      evidence: config.evidence !== undefined,
      greylist: config.greylist.enabled,
    },
    dns: {
      resolver,
      sources: { lists: config.dns_lists?.lists ?? [], byName: (name) => lists.byName(name) },
    },
    warnings,
  };
}
