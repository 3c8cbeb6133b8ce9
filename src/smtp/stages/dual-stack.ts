/**
 * A dual-stack server is refused at the primary in both families and passes in one. Its other address is
 * left with a rescue ticket, and would later be greylisted for having conformed. The gate cannot tell that
 * the two are one host, but a forward-confirmed name that they share does.
 */
import type { Config } from '../../config/schema.js';
import type { Family } from '../../base/net/address.js';
import { FairMap } from '../../base/store/fair-map.js';
import { hashedKey } from '../../base/store/store.js';
import { GreylistRecords } from './greylist-table.js';
import type { Services } from './services.js';
import type { SessionView } from './stage.js';
import type { Peer } from '../types.js';

/** A busy sender's name is written to the store only this often. */
const REWRITE_AFTER = 3_600_000;
const MAX_RECENT = 50_000;

export interface DualStackHosts {
  /** Notes the names of the hosts that pass the gate. */
  note(session: SessionView): void;
  /** Whether a host of this name has lately passed in the other address family. */
  passed(peer: Peer): Promise<boolean>;
}

/** Keys are on disk: keep this. */
function keyOf(name: string, family: Family): string {
  return hashedKey(`host ${family} ${name}`);
}

export function watchDualStack({ mx, gate, store_capacity }: Config, services: Services): DualStackHosts {
  const names = new GreylistRecords(
    services,
    'dual-stack',
    store_capacity,
    gate.rescue_until + REWRITE_AFTER,
  );
  const written = new FairMap<true>(services.clock, MAX_RECENT);
  const dualStack = new Set(mx[0]?.addresses.map(({ family }) => family)).size > 1;
  return {
    note({ peer: { client, name }, verdict: { reason } }) {
      if (!dualStack || (reason !== 'fallback' && reason !== 'known')) return;
      if (!client || !name || written.get(client.text)) return;
      written.set(client, client.text, true, REWRITE_AFTER);
      // The store reports its own faults, and without this record the other address is only greylisted.
      names.add(client, keyOf(name, client.family), 0).catch(() => {});
    },
    async passed({ client, name }) {
      if (!dualStack || !name) return false;
      return (await names.table.get(keyOf(name, client?.family === 4 ? 6 : 4))) !== undefined;
    },
  };
}
