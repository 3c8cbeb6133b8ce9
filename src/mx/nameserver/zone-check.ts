/** Makes a zone of a file's records. Each record is served, replaced with a note, or an error. */
import { ancestry, type Name, nameAt, parentOf, toName, toText, TYPE } from '../../protocols/dns/protocol.js';
import type { ZoneHost, ZoneSettings } from './pool.js';
import { encodeAddress, hostsOf, type RRset } from '../../protocols/dns/records.js';
import { rotatingSets, srvOwner } from '../records.js';
import { exportNotes, meantInFull } from '../../protocols/dns/zonefile/exports.js';
import type { FileRecord } from '../../protocols/dns/zonefile/parse.js';
import { Problems } from '../../protocols/dns/zonefile/problems.js';

export interface FileSet extends RRset {
  /** Of its first record. */
  readonly where: string;
}

export interface CheckedZone {
  readonly rrsets: readonly FileSet[];
  readonly notes: readonly string[];
}

/** Leaves room in one message for a question, a chain of aliases and a signature. */
const MAX_SET_BYTES = 56_000;
const RECORD_OVERHEAD = 12;

const isAddress = (type: number): boolean => type === TYPE.A || type === TYPE.AAAA;
const keyOf = (owner: Name, type: number): string => `${owner}${type}`;

function collect(records: readonly FileRecord[], problems: Problems, notes: string[]): Map<string, FileSet> {
  const sets = new Map<string, FileSet & { ttl: number; data: Buffer[]; bytes: number }>();
  const seen = new Set<string>();
  for (const { owner, type, ttl, data, where } of records) {
    const key = keyOf(owner, type);
    const set = sets.get(key) ?? { owner, type, ttl, where, data: [], bytes: 0 };
    sets.set(key, set);
    if (ttl !== set.ttl) {
      notes.push(`${where}: the TTL differs from that at ${set.where}. Both get the lower one.`);
      set.ttl = Math.min(ttl, set.ttl);
    }
    const identity = `${key} ${data.toString('latin1')}`;
    if (seen.has(identity) || set.bytes > MAX_SET_BYTES) continue;
    seen.add(identity);
    if (set.data.push(data) > 1 && (type === TYPE.SOA || type === TYPE.CNAME)) {
      problems.add(
        where,
        `${toText(owner)} has such a record at ${set.where}, and may have only one. Remove one.`,
      );
    }
    if ((set.bytes += RECORD_OVERHEAD + data.length) > MAX_SET_BYTES) {
      problems.add(where, `${toText(owner)} has over ${MAX_SET_BYTES} bytes of one type. Remove some.`);
    }
  }
  return sets;
}

function sameAddresses(host: ZoneHost, { type, data }: RRset): boolean {
  const wanted = host.addresses
    .map((text) => encodeAddress(host.name, text))
    .filter((one) => one.type === type);
  return wanted.length === data.length && wanted.every((one) => data.some((other) => other.equals(one.data)));
}

/** Throws a ConfigError that names each mistake's file and line. */
export function checkZone(
  path: string,
  domain: string,
  records: readonly FileRecord[],
  settings: ZoneSettings,
): CheckedZone {
  const apex = toName(domain);
  const [problems, notes] = [new Problems(), [] as string[]];
  const sets = collect(records, problems, notes);
  const apexes = new Set(settings.domains.map(toName));
  const poolHosts = new Set(settings.hosts.map(({ name }) => toName(name)));
  const configured = new Map(
    [...settings.nameservers, ...settings.hosts]
      .filter(({ addresses }) => addresses.length > 0)
      .map((host) => [toName(host.name), host]),
  );
  const nameservers = new Set([...sets.values()].filter(({ type }) => type === TYPE.NS).flatMap(hostsOf));
  const rotating = new Set(
    rotatingSets(apex, { ttl: 0, names: [] }, settings.tlsSrv).map(({ owner, type }) => keyOf(owner, type)),
  );
  const srv = settings.tlsSrv ? srvOwner(apex) : undefined;

  /** The highest name at or above this one where another zone begins. */
  const cutOver = (name: Name): Name | undefined =>
    ancestry(name, apex)?.findLast((above) => apexes.has(above) || sets.has(keyOf(above, TYPE.NS)));

  function placeProblem({ owner, type }: FileSet): string | undefined {
    if (!ancestry(owner, apex))
      return `lies outside ${domain}. Remove it, or check $ORIGIN and the final dot.`;
    if (type === TYPE.SOA && owner !== apex)
      return `has an SOA record, which belongs at ${domain} only. Move it.`;
    if (type === TYPE.NS && owner.startsWith('\x01*'))
      return 'is a wildcard, which cannot be delegated. Name each zone.';
    const cut = cutOver(owner);
    if (type === TYPE.DS && cut !== owner)
      return 'has a DS record, but is not delegated here. Give it to the parent zone.';
    const belongs = isAddress(type)
      ? nameservers.has(owner)
      : owner === cut && (type === TYPE.NS || type === TYPE.DS);
    if (cut && !belongs)
      return `belongs to the zone ${toText(cut)}, so this record would never be served. Move it there.`;
    return undefined;
  }

  function clashProblem(set: FileSet): string | undefined {
    const { owner, type } = set;
    const host = configured.get(owner);
    if (type === TYPE.CNAME) {
      if (owner === apex)
        return "must hold records of its own, so it cannot be a CNAME. A provider that flattens one serves the target's addresses: write those as A and AAAA records.";
      const ours = owner === srv || host;
      return ours ? 'must hold records of its own, so it cannot be a CNAME. Remove the CNAME.' : undefined;
    }
    const alias = sets.get(keyOf(owner, TYPE.CNAME));
    if (alias && owner !== apex)
      return `is a CNAME (${alias.where}), so it can have no other record. Remove one.`;
    if (host && isAddress(type) && !sameAddresses(host, set)) {
      const key = poolHosts.has(owner) ? 'mx' : 'dns.nameservers';
      return `has other addresses here than in ${key} (${host.addresses.join(', ')}). Make them agree, or remove them here.`;
    }
    if (type !== TYPE.NS) return undefined;
    if (srv && (owner === srv || owner === parentOf(srv)))
      return 'is delegated, so tls_srv cannot publish there. Remove one.';
    const lost = hostsOf(set).find(
      (server) =>
        ancestry(server, owner) &&
        (owner !== apex || !cutOver(server)) &&
        !(configured.has(server) && (owner === apex || apexes.has(owner))) &&
        ![TYPE.A, TYPE.AAAA].some((family) => sets.has(keyOf(server, family))),
    );
    return lost && `has the name server ${toText(lost)}, which has no address. Add one, or a final dot.`;
  }

  // With the SOA out of place, the other names may be too, and what is said of them would mislead.
  const undotted = [...sets.values()].find(
    ({ owner, type }) => type === TYPE.SOA && meantInFull(owner, apex) === apex,
  );
  if (undotted) {
    problems.add(
      undotted.where,
      `"${domain}" has no final dot, here or in $ORIGIN, so the SOA record's name is read as ${toText(undotted.owner)}. ` +
        `Cloudflare exports it so. Write "${domain}." instead.`,
    );
    problems.throwIfAny();
  }
  for (const [key, set] of sets) {
    const { owner, type, where, data } = set;
    const problem = placeProblem(set) ?? clashProblem(set);
    if (problem) problems.add(where, `${toText(owner)} ${problem}`);
    if (rotating.has(key)) {
      const kind = type === TYPE.MX ? 'MX' : 'SRV';
      notes.unshift(
        `${where}: the ${kind} records of ${toText(owner)} are replaced by those of the mx pool.`,
      );
      sets.delete(key);
    } else if (type === TYPE.MX && data.some((item) => poolHosts.has(nameAt(item, 2)))) {
      notes.unshift(
        `${where}: an MX record of ${toText(owner)} names a host of the pool, but does not follow its order, ` +
          'so senders may be turned away. Add the name to domains, or use a host outside the pool.',
      );
    }
  }
  if (!sets.has(keyOf(apex, TYPE.SOA))) problems.add(path, `there is no SOA record for ${domain}. Add one.`);
  if (!sets.has(keyOf(apex, TYPE.NS)) && settings.nameservers.length === 0) {
    problems.add(path, `there is no NS record for ${domain}. Add one, or set dns.nameservers.`);
  }
  problems.throwIfAny();
  return { rrsets: [...sets.values()], notes: [...notes, ...exportNotes(records, apex)] };
}
