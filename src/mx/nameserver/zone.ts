/** Zones as data: owner name to type to record set. Nothing here knows where the records come from. */
import { parentOf, ROOT, TYPE, type Name } from '../../protocols/dns/protocol.js';
import type { RRset } from '../../protocols/dns/records.js';

export type Node = ReadonlyMap<number, RRset>;

export interface Zone {
  readonly apex: Name;
  /** Every name that exists. An empty non-terminal has an empty map. */
  readonly nodes: Map<Name, Map<number, RRset>>;
}

/** Zones by apex. */
export type Catalog = ReadonlyMap<Name, Zone>;

export function createZone(apex: Name): Zone {
  return { apex, nodes: new Map([[apex, new Map<number, RRset>()]]) };
}

/** The innermost zone that holds a name. */
export function findZone(catalog: Catalog, name: Name): Zone | undefined {
  for (; ; name = parentOf(name)) {
    const zone = catalog.get(name);
    if (zone || name === ROOT) return zone;
  }
}

export function rrsetAt(zone: Zone, owner: Name, type: number): RRset | undefined {
  return zone.nodes.get(owner)?.get(type);
}

export function addressesOf(zone: Zone, hosts: readonly Name[]): RRset[] {
  return hosts.flatMap((host) => [TYPE.A, TYPE.AAAA].flatMap((type) => rrsetAt(zone, host, type) ?? []));
}

/** The NS set of the highest delegation at or above a name of the zone. */
export function findCut(zone: Zone, name: Name): RRset | undefined {
  let cut: RRset | undefined;
  for (; name.length > zone.apex.length; name = parentOf(name)) cut = rrsetAt(zone, name, TYPE.NS) ?? cut;
  return cut;
}

/** For a name of the zone that does not exist: the `*` below its closest ancestor that does (RFC 4592 3.3.1). */
export function findWildcard(zone: Zone, name: Name): Node | undefined {
  do name = parentOf(name);
  while (name.length > zone.apex.length && !zone.nodes.has(name));
  return zone.nodes.get(`\x01*${name}` as Name);
}

/** Makes a name exist, with every name between it and the apex: NXDOMAIN denies a whole subtree (RFC 8020). */
function ensureNode(zone: Zone, name: Name): Map<number, RRset> {
  let node = zone.nodes.get(name);
  if (!node) {
    if (name === ROOT) throw new Error('A record lies outside its zone.');
    ensureNode(zone, parentOf(name));
    zone.nodes.set(name, (node = new Map<number, RRset>()));
  }
  return node;
}

export function replaceRRset(zone: Zone, rrset: RRset): void {
  ensureNode(zone, rrset.owner).set(rrset.type, rrset);
}

/** Merges into the set that is there: no duplicates, and one TTL, the lowest (RFC 2181 5). */
export function addRecord(zone: Zone, owner: Name, type: number, ttl: number, data: Buffer): void {
  const old = zone.nodes.get(owner)?.get(type) ?? { ttl, data: [] };
  replaceRRset(zone, {
    owner,
    type,
    ttl: Math.min(ttl, old.ttl),
    data: old.data.some((other) => other.equals(data)) ? old.data : [...old.data, data],
  });
}
