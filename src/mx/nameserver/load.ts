/** Reads the zone files that a configuration names, and gathers all that the DNS server can reload. */
import type { Config } from '../../config/schema.js';
import type { ZoneHost, ZoneSettings } from './pool.js';
import { toName, TYPE } from '../../protocols/dns/protocol.js';
import { hostsOf, type RRset } from '../../protocols/dns/records.js';
import { forSecondaries } from '../../protocols/dns/soa.js';
import { checkZone, type FileSet } from './zone-check.js';
import { parseZoneFile } from '../../protocols/dns/zonefile/parse.js';

export interface LoadedZones extends ZoneSettings {
  /** Where what we serve differs from what a file says. */
  readonly notes: readonly string[];
}

const MAX_NOTES_PER_ZONE = 20;

function zoneHosts(list: Config['mx']): ZoneHost[] {
  return list.map(({ name, addresses }) => ({ name, addresses: addresses.map(({ text }) => text) }));
}

function* apexNotes(domain: string, rrsets: readonly FileSet[], settings: ZoneSettings): Generator<string> {
  const apex = toName(domain);
  for (const set of rrsets.filter(({ owner }) => owner === apex)) {
    const data = set.data[0]!;
    if (set.type === TYPE.SOA && settings.secondaries?.length && !forSecondaries(data).equals(data)) {
      yield `${set.where}: for the secondaries, the SOA's refresh is held to 15m, its retry to 5m, and its expiry to at least 4 weeks.`;
    }
    if (
      set.type === TYPE.NS &&
      settings.nameservers.some(({ name }) => !hostsOf(set).includes(toName(name)))
    ) {
      yield `${set.where}: these NS records are served for ${domain}, and not those of dns.nameservers.`;
    }
  }
}

/** Throws a ConfigError that names the file and the line. */
export function loadZones({ domains, mx, dns, tls_srv }: Config): LoadedZones {
  const settings: ZoneSettings = {
    domains,
    hosts: zoneHosts(mx),
    nameservers: zoneHosts(dns?.nameservers ?? []),
    tlsSrv: tls_srv,
    secondaries: dns?.secondaries,
    rateLimit: dns?.rate_limit,
  };
  const files = new Map<string, readonly RRset[]>();
  const notes: string[] = [];
  for (const { domain, file } of dns?.zones ?? []) {
    const zone = checkZone(file, domain, parseZoneFile(file, toName(domain)), settings);
    files.set(domain, zone.rrsets);
    const all = [...apexNotes(domain, zone.rrsets, settings), ...zone.notes];
    notes.push(...all.slice(0, MAX_NOTES_PER_ZONE));
    if (all.length > MAX_NOTES_PER_ZONE)
      notes.push(`${file}: and ${all.length - MAX_NOTES_PER_ZONE} more notes.`);
  }
  return { ...settings, files, notes };
}
