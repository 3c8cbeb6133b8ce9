/** Makes MX hosts of a list of addresses, and says what that many can do. */
import type { Address } from '../../base/net/address.js';
import type { MxHost } from '../../base/net/mx.js';
import { parseName } from '../../base/net/name.js';
import { leadsHere, type PresentHost } from './present-mx.js';

const MAX_HOSTS = 24;

export interface Pool {
  readonly hosts: readonly MxHost[];
  /** What became of addresses that are not in `hosts`, and other things to know. */
  readonly notes: readonly string[];
}

/** mx1, mx2 and so on, but for those that are in use. */
export function* freeNames(domain: string, used: readonly string[]): Generator<string, never> {
  for (let number = 1; ; number++) if (!used.includes(`mx${number}.${domain}`)) yield `mx${number}.${domain}`;
}

const spell = (addresses: readonly Address[]): string => String(addresses.map(({ text }) => text).sort());

/** A name is kept where its records can stay as they are. With no gate, nothing depends on them. */
function presentName(
  addresses: readonly Address[],
  present: readonly PresentHost[],
  alone: boolean,
): string | undefined {
  const usable = present.filter(({ name }) => parseName(name));
  const same = usable.find((each) => spell(each.addresses) === spell(addresses));
  if (same || !alone) return same?.name;
  const shares = (each: PresentHost): boolean =>
    each.addresses.some(({ text }) => addresses.some((own) => own.text === text));
  return (usable.find(shares) ?? usable.find(leadsHere))?.name;
}

/** Pairs the families in the order given. IPv4 sets the size, since many senders have nothing else. */
export function makePool(
  domain: string,
  addresses: readonly Address[],
  present: readonly PresentHost[] = [],
): Pool {
  const distinct = [...new Map(addresses.map((each) => [each.text, each])).values()];
  const v4 = distinct.filter(({ family }) => family === 4);
  const v6 = distinct.filter(({ family }) => family === 6);
  const size = Math.min(v4.length || v6.length, MAX_HOSTS);
  const families = [v4, v6].filter((family) => family.length >= size);
  const used = present.map(({ name }) => name);
  const fresh = freeNames(domain, used);
  const hosts = Array.from({ length: size }, (_, index) => {
    const own = families.flatMap((family) => family[index] ?? []);
    return { name: presentName(own, present, size === 1) ?? fresh.next().value, addresses: own };
  });
  const unused = distinct.filter((each) => !hosts.some((host) => host.addresses.includes(each)));
  const notes: string[] = [];
  if (unused.length > 0) {
    let why = `Every MX host needs the same families, and a pool has at most ${MAX_HOSTS} hosts.`;
    if (v6.length > size && size < MAX_HOSTS)
      why = 'Every MX host needs the same families, so IPv6 addresses do not make up for IPv4 ones.';
    if (v6.length > 0 && v6.length < size)
      why = `Every MX host needs the same families: give ${size} IPv6 addresses to take mail over IPv6 too.`;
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
  if (size === 1) {
    return (
      'With one address there is no gate: senders are judged by what DNS says of them. A plausible server never ' +
      'waits, and a doubtful host is greylisted once. A second address adds the fallback check: "mxfallback ' +
      'init --add-address IP".'
    );
  }
  if (size === 2)
    return '2 MX hosts give the fallback check. A third adds a tertiary, and four allow rotation.';
  if (size === 3) return '3 MX hosts give the fallback check and a tertiary. Four or more allow rotation.';
  if (rotates) return `${size} MX hosts give the fallback check and rotation, in two groups.`;
  return (
    `${size} MX hosts give the fallback check and tertiaries, and allow rotation. That is off, because it must ` +
    'change your DNS: see --publish-server and --publish-command, or docs/dns.md.'
  );
}
