/** Which of this host's addresses the MX hosts should have, and in which order. */
import { type Address, parseAddress } from '../../base/net/address.js';
import { serverAt } from '../doctor/mta/postfix.js';
import { items } from '../doctor/mta/restrictions.js';
import { type Host, type HostAddress, isPrivate } from './host.js';
import { allHosts, leadsHere, type Survey } from './present-mx.js';
import { type Proposal, sift } from './proposal.js';

/** Why Postfix takes no mail at the address. A host name in inet_interfaces may stand for any. */
function deafness({ postfix }: Host, address: Address): string | undefined {
  if (!postfix) return undefined;
  if (!new RegExp(`all|ipv${address.family}`, 'i').test(postfix.main('inet_protocols')))
    return `inet_protocols has no IPv${address.family}`;
  const server = serverAt(postfix, address);
  if (!server) return 'no SMTP server in master.cf listens there';
  if (server.name.includes(':')) return undefined;
  const covers = (entry: string): boolean =>
    !/^(loopback-only|localhost)$/i.test(entry) && (parseAddress(entry) ?? address).text === address.text;
  return items(postfix.main('inet_interfaces')).some(covers) ? undefined : 'not in inet_interfaces';
}

/** Behind NAT we can vouch for one address: the one that Postfix sends from, or that the default route uses. */
function innerAddress({ postfix }: Host, candidates: readonly HostAddress[]): HostAddress | undefined {
  const bound = parseAddress(postfix?.main('smtp_bind_address') ?? '')?.text;
  return (
    candidates.find(({ text }) => text === bound) ?? candidates.find(({ routed }) => routed) ?? candidates[0]
  );
}

/**
 * An address that is the only MX today goes second. Only the primary refuses while we observe, so a sender
 * that still has the old records is not turned away.
 */
function inOrder(addresses: readonly string[], published: readonly string[]): string[] {
  const old = published.filter((text) => addresses.includes(text));
  const fresh = addresses.filter((text) => !old.includes(text));
  return old.length === 1 ? [...fresh.slice(0, 1), ...old, ...fresh.slice(1)] : [...old, ...fresh];
}

export function proposeAddresses(host: Host, survey: Survey): Proposal {
  const ours = allHosts(survey).filter(leadsHere);
  const published = [...new Set(ours.flatMap(({ addresses }) => addresses.map(({ text }) => text)))];
  const inDns = ({ text }: Address): boolean => published.includes(text);
  const heard4 = host.addresses.filter((each) => each.family === 4 && !deafness(host, each));
  const inner = heard4.some((each) => inDns(each) || !isPrivate(each))
    ? undefined
    : innerAddress(host, heard4);
  const onlyIPv4 =
    ours.length > 0 && ours.every((each) => each.addresses.every(({ family }) => family === 4));

  const byText = new Map(host.addresses.map((each) => [each.text, each]));
  const usable = sift([...byText.keys()], (text) => {
    const address = byText.get(text)!;
    const deaf = deafness(host, address);
    if (deaf || inDns(address) || address === inner) return deaf;
    if (address.temporary) return 'a temporary address';
    if (isPrivate(address)) return 'not public, and no MX record is seen to lead there';
    return address.family === 6 && onlyIPv4 ? 'your MX has no AAAA record today' : undefined;
  });
  const ofFamily = (family: number): string[] => usable.taken.filter((a) => byText.get(a)?.family === family);
  const [v4, v6] = [ofFamily(4), ofFamily(6)];

  // Every MX host needs the same families, and a site that gets mail over IPv6 must go on getting it.
  const keepsIPv6 = v6.some((text) => published.includes(text));
  const size = keepsIPv6 ? Math.min(v4.length || Infinity, v6.length) : v4.length || v6.length;
  const firstOf = (all: readonly string[]): string[] =>
    [...published.filter((a) => all.includes(a)), ...all.filter((a) => !published.includes(a))].slice(
      0,
      size,
    );
  const taken = [v4, v6.length >= size ? v6 : []].flatMap((all) => inOrder(firstOf(all), published));
  const why = `every MX host needs the same families, and this host has ${v4.length} IPv4 and ${v6.length} IPv6 addresses to use`;
  const spare = usable.taken.filter((text) => !taken.includes(text)).map((what) => ({ what, why }));
  return { taken, left: [...spare, ...usable.left] };
}
