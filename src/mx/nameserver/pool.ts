/** Builds the zones for a pool of MX hosts, and lays the current MX set over them. */
import type { MxSet } from '../../base/net/mx.js';
import type { Secondary } from './notify.js';
import { ancestry, parentOf, toName, TYPE } from '../../protocols/dns/protocol.js';
import type { RateLimit } from './rate-limit.js';
import { encodeAddress, encodeData, hostsOf, type RRset } from '../../protocols/dns/records.js';
import { rotatingSets } from '../records.js';
import type { NextSerials } from './serials.js';
import { defaultSoa, forSecondaries, serialOf, withSerial } from '../../protocols/dns/soa.js';
import {
  addRecord,
  addressesOf,
  createZone,
  findCut,
  findZone,
  replaceRRset,
  rrsetAt,
  type Catalog,
  type Zone,
} from './zone.js';

export interface ZoneHost {
  readonly name: string;
  readonly addresses: readonly string[];
}

/** Names are ASCII, with no final dot. A host outside every domain gets no address records. */
export interface ZoneSettings {
  readonly domains: readonly string[];
  readonly hosts: readonly ZoneHost[];
  /** For each domain whose file has no NS records. */
  readonly nameservers: readonly ZoneHost[];
  /** By domain, the sets of its zone file, already checked. */
  readonly files?: ReadonlyMap<string, readonly RRset[]>;
  readonly tlsSrv?: boolean;
  readonly secondaries?: readonly Secondary[];
  /** Absent: no limit. */
  readonly rateLimit?: RateLimit;
}

export interface Pool {
  readonly catalog: Catalog;
  /**
   * Replaces each domain's MX set and serial, which without `nextSerials` is the set's own. Throws, changing
   * nothing, if the set cannot be served.
   */
  publish(mx: MxSet, nextSerials?: NextSerials): void;
}

/** Hosts keep their addresses across rotations, so these records may outlive the MX set. */
const STATIC_TTL = 3600;

function startZone(
  domain: string,
  { files, nameservers, secondaries }: ZoneSettings,
): { zone: Zone; soa: RRset } {
  const zone = createZone(toName(domain));
  for (const rrset of files?.get(domain) ?? []) replaceRRset(zone, rrset);
  if (!rrsetAt(zone, zone.apex, TYPE.NS)) {
    for (const { name } of nameservers) {
      addRecord(zone, zone.apex, TYPE.NS, STATIC_TTL, encodeData(TYPE.NS, { ns: name }));
    }
  }
  const soa = rrsetAt(zone, zone.apex, TYPE.SOA) ?? defaultSoa(domain, nameservers[0]?.name);
  return { zone, soa: secondaries?.length ? { ...soa, data: soa.data.map(forSecondaries) } : soa };
}

function addHost(catalog: Catalog, host: ZoneHost): void {
  const owner = toName(host.name);
  const zone = findZone(catalog, owner);
  if (!zone || findCut(zone, owner)) return;
  for (const address of host.addresses) {
    const { type, data } = encodeAddress(host.name, address);
    addRecord(zone, owner, type, rrsetAt(zone, owner, type)?.ttl ?? STATIC_TTL, data);
  }
}

/** A secondary, and whoever signs the outer zone, must see where an inner one begins. */
function delegate(catalog: Catalog, inner: Zone): void {
  const outer = findZone(catalog, parentOf(inner.apex));
  if (!outer || findCut(outer, parentOf(inner.apex))) return;
  const servers = rrsetAt(outer, inner.apex, TYPE.NS) ?? rrsetAt(inner, inner.apex, TYPE.NS);
  if (!servers) return;
  const inside = hostsOf(servers).filter((host) => ancestry(host, inner.apex));
  for (const rrset of [servers, ...addressesOf(inner, inside)]) replaceRRset(outer, rrset);
}

/** Throws on a name or address that cannot be encoded. The zones cannot be served until `publish`. */
export function buildPool(settings: ZoneSettings): Pool {
  const zones = settings.domains.map((domain) => ({ domain, ...startZone(domain, settings) }));
  const catalog: Catalog = new Map(zones.map(({ zone }) => [zone.apex, zone]));
  for (const host of [...settings.hosts, ...settings.nameservers]) addHost(catalog, host);
  for (const zone of catalog.values()) delegate(catalog, zone);
  const written = new Map(zones.map(({ domain, soa }) => [domain, serialOf(soa.data[0]!)]));

  function publish(mx: MxSet, nextSerials?: NextSerials): void {
    // Told that a domain has no MX, a sender may bounce the mail. After SERVFAIL it tries again.
    if (mx.names.length === 0) throw new Error('The MX set is empty.');
    const rotating = zones.map(({ zone }) => rotatingSets(zone.apex, mx, settings.tlsSrv));
    const serials = nextSerials?.(written);
    for (const [index, { domain, zone, soa }] of zones.entries()) {
      const data = soa.data.map((item) => withSerial(item, serials?.get(domain) ?? mx.serial));
      for (const rrset of [{ ...soa, data }, ...rotating[index]!]) replaceRRset(zone, rrset);
    }
  }

  return { catalog, publish };
}
