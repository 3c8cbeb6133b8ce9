/** Postfix's `mynetworks`, as `local_networks`. */
import { messageOf } from '../../base/errors.js';
import { type Cidr, formatCidr, parseCidr } from '../../base/net/ranges.js';
import { networksOf, overlaps } from '../doctor/mta/match-list.js';
import { isCovered } from '../doctor/wiring/clients.js';
import { type Host, valuesOf } from './host.js';
import type { LeftOut, Proposal } from './proposal.js';

const blocks = (...texts: string[]): Cidr[] => texts.flatMap((text) => parseCidr(text) ?? []);
const LOOPBACK = blocks('127.0.0.0/8', '::1');
const LINK_LOCAL = blocks('fe80::/10');
/** The widest networks that a site can have to itself: 10.0.0.0/8 and fc00::/7. */
const WIDEST = { 4: 8, 6: 7 } as const;

/** `local_networks` has no "!", so a block with holes becomes the blocks around them. */
export function without(block: Cidr, holes: readonly Cidr[]): Cidr[] {
  const inside = holes.filter((hole) => overlaps(hole, block));
  if (inside.length === 0) return [block];
  if (inside.some(({ prefix }) => prefix <= block.prefix)) return [];
  const [middle, prefix] = [(block.first + block.last) / 2n, block.prefix + 1];
  return [
    { ...block, prefix, last: middle },
    { ...block, prefix, first: middle + 1n },
  ].flatMap((half) => without(half, inside));
}

function objection(cidr: Cidr): string | undefined {
  if (isCovered(cidr, LOOPBACK)) return 'loopback always counts as local';
  if (isCovered(cidr, LINK_LOCAL)) return 'link-local, so no client comes to an MX from there';
  return cidr.prefix < WIDEST[cidr.family] ? 'so wide that strangers would count as local' : undefined;
}

export function proposeNetworks(host: Host): Proposal {
  const [taken, left] = [new Set<string>(), [] as LeftOut[]];
  for (const value of valuesOf(host, 'mynetworks')) {
    try {
      const { blocks, unread } = networksOf(value);
      const holes: Cidr[] = [];
      for (const { cidr, excluded } of blocks) {
        const why = excluded ? 'excluded by "!" in mynetworks' : objection(cidr);
        if (excluded) holes.push(cidr);
        if (why) left.push({ what: formatCidr(cidr), why });
        else for (const part of without(cidr, holes)) taken.add(formatCidr(part));
      }
      const why = 'in mynetworks, but not a list of networks. Put the addresses in local_networks';
      left.push(...unread.filter((each) => !/^localhost$/i.test(each)).map((what) => ({ what, why })));
    } catch (error) {
      left.push({ what: 'mynetworks', why: messageOf(error).replace(/\.$/, '') });
    }
  }
  return { taken: [...taken], left };
}

/** Where the site may have clients that `mynetworks` does not show. */
export function clientNotes(host: Host): string[] {
  if (!host.postfix) {
    return [
      `Postfix's settings were not read: ${host.cause}. See that local_networks lists your own clients that ` +
        "send on port 25, and that recipient_delimiter is your MTA's.",
    ];
  }
  const relaying = valuesOf(host, 'smtpd_relay_restrictions').join(' ').trim();
  const rules = relaying || valuesOf(host, 'smtpd_recipient_restrictions').join(' ');
  const maps = [...rules.matchAll(/check_client_access[\s,]+([^\s,]+)/g)].map(([, table]) => table);
  return maps.map((table) => `If ${table} lets clients relay, see that local_networks lists them too.`);
}
