/**
 * Decides the answer to a question (RFC 1034 4.3.2, without recursion). Encoded answers are cached by the
 * records that they hold, never by what was asked, so the zones' own size bounds the cache.
 */
import {
  ancestry,
  CLASS,
  type Name,
  nameAt,
  parentOf,
  RCODE,
  ROOT,
  TYPE,
} from '../../protocols/dns/protocol.js';
import type { Question } from '../../protocols/dns/query.js';
import { hostsOf, type RRset } from '../../protocols/dns/records.js';
import { encodeTemplate, type Sections, type Template } from './template.js';
import {
  addressesOf,
  findCut,
  findWildcard,
  findZone,
  rrsetAt,
  type Catalog,
  type Node,
  type Zone,
} from './zone.js';

export interface Outcome {
  readonly rcode: number;
  /** Present when the name lies in one of our zones. */
  readonly template: Template | undefined;
}

export type Lookup = (question: Question) => Outcome;

/** What a zone holds for one name. The set of a wildcard has the wildcard as its owner. */
type Step =
  | { readonly kind: 'data' | 'alias' | 'referral'; readonly name: Name; readonly rrset: RRset }
  | { readonly kind: 'nodata' | 'nxdomain'; readonly name: Name; readonly rrset?: undefined };

/** A resolver follows the rest of a longer chain by itself. */
const MAX_CHAIN = 16;
/** Many aliases of one large set would each hold a copy of it. Past this, the cache starts again. */
const MAX_CACHE_BYTES = 32 * 1024 * 1024;

/** Make a new one whenever a zone changes. */
export function createLookup(catalog: Catalog): Lookup {
  /** By the alias that the answer starts with, or else its kind; then by what it ends with. */
  const cache = new Map<RRset | string, Map<RRset | Zone, Template>>();
  let cacheBytes = 0;
  /** The question that we exist for skips the search. */
  const mxByApex = new Map<Name, Outcome>();

  return (question) => {
    if (question.type !== TYPE.MX || question.class !== CLASS.IN) return search(question);
    let outcome = mxByApex.get(question.name);
    if (!outcome) {
      outcome = search(question);
      if (catalog.has(question.name)) mxByApex.set(question.name, outcome);
    }
    return outcome;
  };

  function search({ name, type, class: qclass }: Question): Outcome {
    const refusal = qclass === CLASS.IN || qclass === CLASS.ANY ? refuseType(type) : RCODE.REFUSED;
    if (refusal !== undefined) return { rcode: refusal, template: undefined };
    const zone = zoneFor(catalog, name, type);
    if (!zone) return { rcode: RCODE.REFUSED, template: undefined };

    const steps = follow(catalog, zone, name, type);
    const [first, last] = [steps[0]!, steps[steps.length - 1]!];
    const start = first.kind === 'alias' ? first.rrset : first.kind;
    let template = cache.get(start)?.get(last.rrset ?? zone);
    if (!template) {
      template = encode(zone, steps);
      if ((cacheBytes += template.cuts[0]!.body.length) > MAX_CACHE_BYTES) {
        cache.clear();
        cacheBytes = 0;
      }
      cache.set(
        start,
        (cache.get(start) ?? new Map<RRset | Zone, Template>()).set(last.rrset ?? zone, template),
      );
    }
    // After an alias, the code is about the last name (RFC 6604 3).
    return { rcode: last.kind === 'nxdomain' ? RCODE.NXDOMAIN : RCODE.NOERROR, template };
  }
}

/** The code for a type that names an operation rather than data. */
function refuseType(type: number): number | undefined {
  switch (type) {
    case TYPE.OPT:
    case TYPE.TSIG:
      return RCODE.FORMERR;
    case TYPE.AXFR:
    case TYPE.IXFR:
      return RCODE.REFUSED;
    case TYPE.TKEY:
    case TYPE.MAILA:
    case TYPE.MAILB:
      return RCODE.NOTIMP;
    default:
      return undefined;
  }
}

/** A DS record belongs to the parent's side of a cut (RFC 4035 3.1.4.1). */
function zoneFor(catalog: Catalog, name: Name, type: number): Zone | undefined {
  const outer = type === TYPE.DS && name !== ROOT ? findZone(catalog, parentOf(name)) : undefined;
  return outer ?? findZone(catalog, name);
}

/** Follows aliases until one leaves the zone or closes a loop. */
function follow(catalog: Catalog, zone: Zone, name: Name, type: number): Step[] {
  let step = stepAt(zone, name, type);
  const steps = [step];
  while (step.kind === 'alias' && steps.length < MAX_CHAIN) {
    const target = nameAt(step.rrset.data[0]!, 0);
    if (zoneFor(catalog, target, type) !== zone) break;
    step = stepAt(zone, target, type);
    if (steps.some(({ rrset }) => rrset === step.rrset)) break;
    steps.push(step);
  }
  return steps;
}

function stepAt(zone: Zone, name: Name, type: number): Step {
  const cut = findCut(zone, type === TYPE.DS && name !== zone.apex ? parentOf(name) : name);
  if (cut) return { kind: 'referral', name, rrset: cut };
  const node = zone.nodes.get(name) ?? findWildcard(zone, name);
  if (!node) return { kind: 'nxdomain', name };
  const rrset = type === TYPE.ANY ? chooseForAny(node) : node.get(type);
  if (rrset) return { kind: 'data', name, rrset };
  const alias = node.get(TYPE.CNAME);
  return alias ? { kind: 'alias', name, rrset: alias } : { kind: 'nodata', name };
}

/** One set answers ANY (RFC 8482 4.1). At an apex that is the SOA, so scans activate no MX set. */
function chooseForAny(node: Node): RRset | undefined {
  return node.get(TYPE.SOA) ?? node.values().next().value;
}

function encode(zone: Zone, steps: readonly Step[]): Template {
  const answer = steps.flatMap(({ kind, name, rrset }) =>
    kind === 'data' || kind === 'alias' ? [{ ...rrset, owner: name }] : [],
  );
  // The anchor ends every question that can get this answer.
  const owner = steps[0]!.rrset?.owner ?? zone.apex;
  const anchor = owner.startsWith('\x01*') ? parentOf(owner) : owner;
  return encodeTemplate(anchor, { answer, answersQuestion: true, ...closingSections(zone, steps.at(-1)!) });
}

function closingSections(zone: Zone, { kind, rrset }: Step): Omit<Sections, 'answer'> {
  if (!rrset) return { authority: [negativeSoa(zone)] };
  const hosts = hostsOf(rrset);
  if (kind !== 'referral') {
    // Resolvers discard addresses from other zones, so only this zone's are added.
    const ours = hosts.filter(
      (host) => zone.nodes.has(host) && (rrset.type === TYPE.NS || !findCut(zone, host)),
    );
    return { additional: addressesOf(zone, ours) };
  }
  const inside = new Set(hosts.filter((host) => ancestry(host, rrset.owner)));
  const outside = hosts.filter((host) => !inside.has(host));
  return { authority: [rrset], glue: addressesOf(zone, [...inside]), additional: addressesOf(zone, outside) };
}

function negativeSoa(zone: Zone): RRset {
  const soa = rrsetAt(zone, zone.apex, TYPE.SOA);
  const data = soa?.data[0];
  if (!soa || !data) throw new Error('The zone has no SOA record.');
  // RFC 2308 3: the lower of the SOA's TTL and its last field.
  return { ...soa, ttl: Math.min(soa.ttl, data.readUInt32BE(data.length - 4)) };
}
