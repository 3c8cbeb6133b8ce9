/** Bounds on what a provider may have us allow. Its DNS is not ours, and a typing error there must not open the gate. */
import { type Cidr, parseCidr } from '../../base/net/ranges.js';
import { holds } from './blocks.js';

const WIDEST = { 4: 12, 6: 32 } as const;
const MAX_RANGES = 2000;
const MAX_IPV4_ADDRESSES = 1n << 22n;
const MAX_IPV6_ADDRESSES = 1n << 100n;

const block = (text: string): Cidr => parseCidr(text) as Cidr;
const GLOBAL_IPV6 = block('2000::/3');
/** The documentation ranges and 198.18.0.0/15 are left out, so that a lab can use them. */
const NOT_PUBLIC = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '224.0.0.0/3',
].map(block);

/** Why no provider sends from this range, if that is so. */
export function objectionTo(cidr: Cidr): string | undefined {
  if (cidr.prefix < WIDEST[cidr.family]) return `wider than /${WIDEST[cidr.family]}`;
  const isPublic =
    cidr.family === 6
      ? holds(GLOBAL_IPV6, cidr)
      : !NOT_PUBLIC.some((other) => holds(other, cidr) || holds(cidr, other));
  return isPublic ? undefined : 'not public address space';
}

/** Why these disjoint ranges are too much for one provider, if they are. */
export function objectionToAll(cidrs: readonly Cidr[]): string | undefined {
  if (cidrs.length > MAX_RANGES) return `more than ${MAX_RANGES} ranges`;
  const sizes = { 4: 0n, 6: 0n };
  for (const { family, first, last } of cidrs) sizes[family] += last - first + 1n;
  if (sizes[4] > MAX_IPV4_ADDRESSES) return 'more addresses than an IPv4 /10';
  return sizes[6] > MAX_IPV6_ADDRESSES ? 'more addresses than an IPv6 /28' : undefined;
}
