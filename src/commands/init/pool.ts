/** Makes MX hosts of a list of addresses, and says what that many can do. */
import type { MxHost } from '../../base/net/mx.js';
import { ConfigError } from '../../base/errors.js';
import type { Address } from '../../base/net/address.js';

const MAX_HOSTS = 24;

export interface Pool {
  readonly hosts: readonly MxHost[];
  /** What became of addresses that are not in `hosts`, and other things to know. */
  readonly notes: readonly string[];
}

function tooFew(hasIPv6: boolean): ConfigError {
  return new ConfigError(
    [
      'Nothing was written: the gate needs two addresses of one family, for a primary and a secondary MX.',
      'With one, nothing but the stages can work (docs/checks.md): write a configuration by hand, with that one',
      'mx host, gate.backend = "none" and a [milter]. Two addresses give the fallback check, three add a',
      'tertiary, and four or more allow rotation. Ask your provider for another IPv4 address.',
      hasIPv6
        ? 'IPv6 addresses do not make up for it, because every MX host needs the same families. For a domain'
        : 'IPv6 addresses are free, as a host usually has a whole /64 ("ip address add" takes more). For a domain',
      'that needs no mail from IPv4-only senders, give two or more IPv6 addresses and no IPv4 address.',
    ].join('\n'),
  );
}

/** Pairs the families in the order given. IPv4 sets the size, since many senders have nothing else. */
export function makePool(domain: string, addresses: readonly Address[]): Pool {
  const distinct = [...new Map(addresses.map((each) => [each.text, each])).values()];
  const v4 = distinct.filter(({ family }) => family === 4);
  const v6 = distinct.filter(({ family }) => family === 6);
  const size = Math.min(v4.length || v6.length, MAX_HOSTS);
  if (size < 2) throw tooFew(v6.length > 1);
  const families = [v4, v6].filter((family) => family.length >= size);
  const hosts = Array.from({ length: size }, (_, index) => ({
    name: `mx${index + 1}.${domain}`,
    addresses: families.flatMap((family) => family[index] ?? []),
  }));
  const unused = distinct.filter((each) => !hosts.some((host) => host.addresses.includes(each)));
  const notes: string[] = [];
  if (unused.length > 0) {
    const why =
      v6.length > 0 && v6.length < size
        ? `Every MX host needs the same families: give ${size} IPv6 addresses to take mail over IPv6 too.`
        : `Every MX host needs the same families, and a pool has at most ${MAX_HOSTS} hosts.`;
    notes.push(`Not used: ${unused.map(({ text }) => text).join(', ')}. ${why}`);
  }
  if (v4.length === 0) {
    notes.push(
      'WARNING: these MX hosts have no IPv4 address, so senders without IPv6 cannot deliver at all.',
    );
  }
  return { hosts, notes };
}

export function whatIsPossible(size: number, rotates: boolean): string {
  if (size === 2)
    return '2 MX hosts give the fallback check. A third adds a tertiary, and four allow rotation.';
  if (size === 3) return '3 MX hosts give the fallback check and a tertiary. Four or more allow rotation.';
  if (rotates) return `${size} MX hosts give the fallback check and rotation, in two groups.`;
  return (
    `${size} MX hosts give the fallback check and tertiaries, and allow rotation. That is off, because it must ` +
    'change your DNS: see --publish-server and --publish-command, or docs/dns.md.'
  );
}
