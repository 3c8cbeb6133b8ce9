/**
 * Turns a domain's SPF record (RFC 7208) into the ranges that it passes. Terms that depend on the message
 * or the client (macros, exists, ptr) name no range, and are skipped, as are terms that do not pass.
 */
import { parseAddress } from '../../base/net/address.js';
import { parseName } from '../../base/net/name.js';
import { type Cidr, cidrOf, formatCidr, parseCidr } from '../../base/net/ranges.js';
import type { Records, RecordType, Resolver } from '../../protocols/dns/resolver.js';
import { dropOutranked } from './blocks.js';
import { objectionTo, objectionToAll } from './plausible.js';

/** Far above the 10 terms of section 4.6.4, which real records exceed. */
const MAX_LOOKUPS = 100;
const MAX_TERMS = 10_000;
const MAX_SHOWN = 100;

export interface Expansion {
  /** Sorted and disjoint. */
  readonly ranges: readonly Cidr[];
  /** The absurd ranges that were left out, each with its reason. */
  readonly refused: readonly string[];
  /** Why `ranges` may be incomplete. */
  readonly failure: string | undefined;
}

class Walk {
  readonly found: Cidr[] = [];
  readonly refused = new Set<string>();
  failure: string | undefined;
  private readonly seen = new Set<string>();
  private lookups = 0;
  private terms = 0;

  constructor(private readonly resolver: Resolver) {}

  async record(domain: string): Promise<void> {
    if (this.seen.has(domain)) return;
    this.seen.add(domain);
    const [record, second] = (await this.lookup(domain, 'TXT')).filter((text) => /^v=spf1(\s|$)/i.test(text));
    if (!record || second) {
      this.failure ??= `${domain} has ${record ? 'more than one' : 'no'} SPF record`;
      return;
    }
    let redirect: string | undefined;
    for (const term of record.trim().toLowerCase().split(/\s+/).slice(1)) {
      if (++this.terms > MAX_TERMS) throw new Error(`more than ${MAX_TERMS} terms`);
      // Nothing after "all" counts, and neither does a redirect (sections 5.1 and 6.1).
      if (/^\+?all$/.test(term)) this.refused.add('+all (every address)');
      if (/^[-+~?]?all$/.test(term)) return;
      if (term.includes('%') || /^[-~?]/.test(term)) continue;
      if (term.startsWith('redirect=')) redirect ??= term;
      else if (!/^[a-z][\w.-]*=/.test(term) && !(await this.mechanism(term.replace(/^\+/, ''), domain)))
        this.malformed(term, domain);
    }
    if (!redirect) return;
    const target = parseName(redirect.slice('redirect='.length));
    if (target) await this.record(target);
    else this.malformed(redirect, domain);
  }

  /** False if the term is malformed. */
  private async mechanism(term: string, domain: string): Promise<boolean> {
    if (/^(exists:|ptr(:|$))/.test(term)) return true;
    if (/^ip[46]:/.test(term)) {
      const cidr = parseCidr(term.slice(4));
      if (cidr) this.add(cidr);
      return cidr !== undefined;
    }
    if (term.startsWith('include:')) {
      const target = parseName(term.slice('include:'.length));
      if (target) await this.record(target);
      return target !== undefined;
    }
    const [, kind, written = domain, four = '32', six = '128'] =
      /^(a|mx)(?::([^/]+))?(?:\/(\d{1,2}))?(?:\/\/(\d{1,3}))?$/.exec(term) ?? [];
    const target = parseName(written);
    const prefixes = { 4: Number(four), 6: Number(six) };
    if (!kind || !target || prefixes[4] > 32 || prefixes[6] > 128) return false;
    const hosts = kind === 'a' ? [target] : (await this.lookup(target, 'MX')).map(({ exchange }) => exchange);
    for (const host of hosts.filter((name) => parseName(name))) {
      for (const text of [...(await this.lookup(host, 'A')), ...(await this.lookup(host, 'AAAA'))]) {
        const address = parseAddress(text);
        if (address) this.add(cidrOf(address, prefixes[address.family]));
      }
    }
    return true;
  }

  private malformed(term: string, domain: string): void {
    this.failure ??= `${domain} has the malformed term ${term.slice(0, MAX_SHOWN)}`;
  }

  private add(cidr: Cidr): void {
    const objection = objectionTo(cidr);
    if (objection) this.refused.add(`${formatCidr(cidr)} (${objection})`);
    else this.found.push(cidr);
  }

  /** A failure ends the walk, so that a dead resolver costs one time-out. */
  private async lookup<T extends RecordType>(name: string, type: T): Promise<readonly Records[T][]> {
    if (++this.lookups > MAX_LOOKUPS) throw new Error(`more than ${MAX_LOOKUPS} lookups`);
    const result = await this.resolver.lookup(name, type);
    if (result.kind === 'failed') throw new Error(`${type} ${name}: ${result.cause}`);
    return result.kind === 'found' ? result.records : [];
  }
}

/** Never rejects. */
export async function expandSpf(domain: string, resolver: Resolver): Promise<Expansion> {
  const walk = new Walk(resolver);
  await walk.record(domain).catch((error: Error) => (walk.failure = error.message));
  const ranges = dropOutranked(walk.found.map((cidr) => ({ cidr, rank: 0 }))).map(({ cidr }) => cidr);
  const excess = objectionToAll(ranges);
  if (excess) return { ranges: [], refused: [`all of them (${excess})`], failure: excess };
  const failure = walk.failure ?? (ranges.length === 0 ? `${domain} lists no usable range` : undefined);
  return { ranges, refused: [...walk.refused], failure };
}
