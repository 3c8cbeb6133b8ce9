/** How the pool differs from what DNS has today. */
import type { Address } from '../../base/net/address.js';
import type { MxHost } from '../../base/net/mx.js';
import { isPrivate } from './host.js';
import { allHosts, hostsOf, leadsHere, type PresentHost, type Survey } from './present-mx.js';
import type { LeftOut } from './proposal.js';

const texts = (addresses: readonly Address[]): string => addresses.map(({ text }) => text).join(', ');

/** The addresses that DNS should have for a host. A name that is in use keeps its public ones. */
export function publicAddresses({ name, addresses }: MxHost, survey: Survey): Address[] {
  const today = allHosts(survey).find((each) => each.name === name)?.addresses ?? [];
  return addresses.map((own) => {
    const outer = today.filter(({ family }) => family === own.family);
    return isPrivate(own) && !outer.some(({ text }) => text === own.text) ? (outer[0] ?? own) : own;
  });
}

/** The domains whose mail is seen to go to none of these hosts today. */
export function unserved(mx: readonly MxHost[], survey: Survey): string[] {
  const serves = (host: PresentHost): boolean => leadsHere(host) || mx.some(({ name }) => name === host.name);
  return [...survey].flatMap(([domain, now]) => ('hosts' in now && !now.hosts.some(serves) ? domain : []));
}

function fate(host: PresentHost, gated: boolean): string {
  if (!gated) {
    return leadsHere(host)
      ? 'another MX name of this host, whose records can stay'
      : 'an MX that is not seen to be this host. Senders that deliver there are not judged';
  }
  return leadsHere(host)
    ? 'an MX name of this host, which the new MX records replace. Keep its address records'
    : 'an MX that is not seen to be this host. The new MX records drop it, or bots would go round the gate';
}

/** The present MX hosts, and their addresses, that are not in the pool. */
export function mxLeftOut(mx: readonly MxHost[], survey: Survey): LeftOut[] {
  return allHosts(survey).flatMap((host): LeftOut[] => {
    const kept = mx.find(({ name }) => name === host.name);
    if (!kept) {
      const what = `${host.name} (${texts(host.addresses) || 'no address'})`;
      return [{ what, why: fate(host, mx.length > 1) }];
    }
    const covered = publicAddresses(kept, survey).map(({ text }) => text);
    const why = `in DNS for ${host.name}, but not among its addresses here`;
    return host.addresses.flatMap(({ text }) => (covered.includes(text) ? [] : { what: text, why }));
  });
}

export function* dnsNotes(mx: readonly MxHost[], survey: Survey): Generator<string> {
  const unseen = [...survey].flatMap(([domain, now]) => ('cause' in now ? { domain, ...now } : []));
  if (unseen[0]) {
    const domains = unseen.map(({ domain }) => domain).join(', ');
    yield `WARNING: the present MX records of ${domains} could not be looked up (${unseen[0].cause}). See for yourself that they lead to this host, and that none is lost.`;
  }
  const hasIPv6 = ({ addresses }: MxHost): boolean => addresses.some(({ family }) => family === 6);
  const overIPv6 = [...survey].flatMap(([domain, now]) => (hostsOf(now).some(hasIPv6) ? domain : []));
  if (mx.length > 1 && overIPv6.length > 0 && !mx.some(hasIPv6)) {
    yield `WARNING: mail for ${overIPv6.join(', ')} can come over IPv6 today, and these MX hosts have none. Senders with nothing else will have no way in.`;
  }
  const hidden: Address[] = [];
  for (const host of mx) {
    const outer = publicAddresses(host, survey);
    const mapped = outer.filter((each) => !host.addresses.includes(each));
    const inner = host.addresses.filter((each) => !outer.includes(each));
    if (mapped.length > 0)
      yield `It is assumed that NAT leads from ${texts(mapped)} (${host.name}) to ${texts(inner)}.`;
    hidden.push(...outer.filter(isPrivate));
  }
  if (hidden.length > 0)
    yield `Not public: ${texts(hidden)}. Behind one-to-one NAT, put the public addresses in DNS instead.`;
}
