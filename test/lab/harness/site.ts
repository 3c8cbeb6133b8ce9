// A receiving site: a host with a pool of MX addresses, and the sidecar configuration that fits it.
import type { Host } from './host.js';
import type { Lab } from './lab.js';

/** Where tests put Unbound. Sites leave 192.0.2.1 to 192.0.2.9 alone. */
export const RESOLVER = '192.0.2.2';

export interface SiteOptions {
  /** Default: example.test. The host is mx.DOMAIN. */
  domain?: string;
  /** MX hosts in the pool, up to 9. Default: 6. */
  size?: number;
  /** Default: true. Every MX host has an IPv4 address. */
  ipv6?: boolean;
}

export interface Site {
  host: Host;
  domain: string;
  /** The address of the sidecar's DNS, for Unbound's `stubs`. */
  nameserver: string;
  /** `addresses` is IPv4, then IPv6. */
  mx: { name: string; addresses: string[] }[];
  /** Enforces with nftables and every listener on, in two processes, without rotation. `changes` replaces top-level keys. */
  config(changes?: Record<string, unknown>): Record<string, unknown>;
}

const siteCounts = new WeakMap<Lab, number>();

/** A lab's first site has its DNS at 192.0.2.10 and MX hosts from 192.0.2.11, the second at .20, and so on. */
export async function addSite(lab: Lab, options: SiteOptions = {}): Promise<Site> {
  const { domain = 'example.test', size = 6, ipv6 = true } = options;
  const number = (siteCounts.get(lab) ?? 0) + 1;
  if (size > 9 || number > 24) throw new Error('a lab has room for 24 sites of 9 MX hosts; use Lab.host');
  siteCounts.set(lab, number);
  const nameserver = `192.0.2.${number}0`;
  const mx = Array.from({ length: size }, (_, index) => ({
    name: `mx${index + 1}.${domain}`,
    addresses: [`192.0.2.${number}${index + 1}`, ...(ipv6 ? [`2001:db8::${number}${index + 1}`] : [])],
  }));
  const addresses = [nameserver, ...mx.flatMap((entry) => entry.addresses)];
  const host = await lab.host(`mx.${domain}`, { addresses, resolver: RESOLVER });
  const config = (changes = {}) => ({
    domains: [domain],
    mode: 'enforce',
    user: 'mxfallback',
    state_dir: 'state',
    mx,
    gate: { backend: 'nftables' },
    dns: { listen: [`${nameserver}:53`], nameservers: [{ name: `ns1.${domain}`, addresses: [nameserver] }] },
    policy: { listen: '127.0.0.1:10031' },
    milter: { listen: '127.0.0.1:8894' },
    ...changes,
  });
  return { host, domain, nameserver, mx, config };
}

/** Unbound's `stubs` for these sites. */
export function stubsFor(sites: Site[]): Record<string, string> {
  return Object.fromEntries(sites.map(({ domain, nameserver }) => [domain, nameserver]));
}
