/** The MX records that the domains have today, and which of them lead to this host. */
import { type Address, parseAddress } from '../../base/net/address.js';
import { parseName } from '../../base/net/name.js';
import type { ResolverSettings } from '../../config/sections/resolver.js';
import { createResolver, type Resolver } from '../../protocols/dns/resolver.js';
import { items } from '../doctor/mta/restrictions.js';
import { type Host, isPrivate } from './host.js';

const LOOKUP_TIMEOUT = 3000;
/** For all the domains of one survey. Those that are left count as not looked up. */
const SURVEY_TIMEOUT = 15_000;
const AT_ONCE = 16;

export interface PresentHost {
  readonly name: string;
  readonly priority: number;
  /** As DNS has them. */
  readonly addresses: readonly Address[];
  /** `nat`: its IPv4 address is not on this host, and seems to be translated to one that is. */
  readonly place: 'here' | 'nat' | 'elsewhere';
}

/** The hosts are sorted by preference, and none means that there is no MX record. */
export type Present = { readonly hosts: readonly PresentHost[] } | { readonly cause: string };
export type Survey = ReadonlyMap<string, Present>;

export const hostsOf = (present: Present | undefined): readonly PresentHost[] =>
  present && 'hosts' in present ? present.hosts : [];

export const leadsHere = ({ place }: PresentHost): boolean => place !== 'elsewhere';

/** Each name once, in the order of the domains. */
export function allHosts(survey: Survey): PresentHost[] {
  return [...new Map([...survey.values()].flatMap(hostsOf).map((each) => [each.name, each])).values()];
}

async function addressesOf(resolver: Resolver, name: string): Promise<Address[]> {
  const lookups = await Promise.all([resolver.lookup(name, 'A'), resolver.lookup(name, 'AAAA')]);
  return lookups.flatMap((lookup) => {
    if (lookup.kind === 'failed') throw new Error(`${name}: ${lookup.cause}`);
    return lookup.kind === 'found' ? lookup.records.flatMap((text) => parseAddress(text) ?? []) : [];
  });
}

function isBehindNat(own: readonly Address[]): boolean {
  const v4 = own.filter(({ family }) => family === 4);
  return v4.length > 0 && v4.every(isPrivate);
}

/** The last resort behind NAT: a first MX that is named in our own domains, as a provider's is not. */
function withGuess(survey: Survey): Survey {
  const isOurs = ({ name, addresses }: PresentHost): boolean =>
    addresses.length > 0 && [...survey.keys()].some((domain) => `.${name}`.endsWith(`.${domain}`));
  const guess = [...survey.values()].flatMap((now) => hostsOf(now).slice(0, 1)).find(isOurs);
  if (!guess) return survey;
  const placed = (each: PresentHost): PresentHost =>
    each.name === guess.name ? { ...each, place: 'nat' } : each;
  return new Map(
    [...survey].map(([domain, now]) => [domain, 'hosts' in now ? { hosts: now.hosts.map(placed) } : now]),
  );
}

type Placer = (name: string, addresses: readonly Address[]) => PresentHost['place'];

/** Nothing on a host tells its address beyond NAT, so there we go by what Postfix calls itself. */
async function placer(resolver: Resolver, host: Host, own: readonly Address[]): Promise<Placer> {
  const hidden = isBehindNat(own);
  const setting = (key: string): string => host.postfix?.main(key) ?? '';
  const myName = parseName(setting('myhostname'));
  const outer = [
    ...items(setting('proxy_interfaces')).flatMap((text) => parseAddress(text) ?? []),
    ...(hidden && myName ? await addressesOf(resolver, myName).catch(() => []) : []),
  ];
  return (name, addresses) => {
    const among = (others: readonly Address[], family?: number): boolean =>
      addresses.some((a) => (family ?? a.family) === a.family && others.some(({ text }) => text === a.text));
    if (among(own, 4)) return 'here';
    if (among(own)) return hidden && addresses.some(({ family }) => family === 4) ? 'nat' : 'here';
    return among(outer) || (hidden && name === myName && addresses.length > 0) ? 'nat' : 'elsewhere';
  };
}

/** `named` are addresses that count as this host's, though it may not have them yet. */
export async function surveyMx(
  domains: readonly string[],
  host: Host,
  named: readonly Address[],
  settings: ResolverSettings,
): Promise<Survey> {
  if (domains.length === 0) return new Map();
  const survey = new Map<string, Present>(
    domains.map((domain) => [domain, { cause: 'there was no time left to ask' }]),
  );
  const resolver = createResolver({ ...settings, timeout: Math.min(settings.timeout, LOOKUP_TIMEOUT) });
  const end = performance.now() + SURVEY_TIMEOUT;
  const own = [...host.addresses, ...named];
  const placing = placer(resolver, host, own);

  async function presentOf(domain: string): Promise<Present> {
    const lookup = await resolver.lookup(domain, 'MX');
    if (lookup.kind === 'failed') return { cause: lookup.cause };
    const records = lookup.kind === 'found' ? lookup.records : [];
    const hosts = records.map(async ({ exchange, priority }): Promise<PresentHost> => {
      // A null MX (RFC 7505) has no name.
      const addresses = exchange ? await addressesOf(resolver, exchange) : [];
      return { name: exchange || '.', priority, addresses, place: (await placing)(exchange, addresses) };
    });
    return Promise.all(hosts).then(
      (all) => ({ hosts: all.sort((a, b) => a.priority - b.priority || a.name.localeCompare(b.name)) }),
      (error: Error) => ({ cause: error.message }),
    );
  }

  const waiting = domains.values();
  const work = async (): Promise<void> => {
    for (const domain of waiting) if (performance.now() < end) survey.set(domain, await presentOf(domain));
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work)).finally(() => resolver.close());
  return isBehindNat(own) && !allHosts(survey).some(leadsHere) ? withGuess(survey) : survey;
}
