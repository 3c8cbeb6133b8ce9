/** Where a sender may have us connect. */
import ipaddr from 'ipaddr.js';
import type { Address } from '../../../../base/net/address.js';
import { type Cidr, cidrOf } from '../../../../base/net/ranges.js';

export const HTTPS_PORT = 443;
/** Azure serves its platform to each guest at this address, which is in public space. */
const AZURE_PLATFORM = '168.63.129.16';
const GLOBAL_UNICAST = ipaddr.IPv6.parseCIDR('2000::/3');

/** In none of IANA's special-purpose blocks. Those include the ones that embed an IPv4 address. */
function isPublic({ family, text }: Address): boolean {
  if (family === 4) return ipaddr.IPv4.parse(text).range() === 'unicast' && text !== AZURE_PLATFORM;
  const parsed = ipaddr.IPv6.parse(text);
  return parsed.range() === 'unicast' && parsed.match(GLOBAL_UNICAST);
}

/** Port 443 of a public address, or any port in the operator's `networks`. */
export function mayConnect(address: Address, port: number, networks: readonly Cidr[]): boolean {
  const { family, first: value } = cidrOf(address);
  const named = networks.some((net) => net.family === family && net.first <= value && value <= net.last);
  return named || (port === HTTPS_PORT && isPublic(address));
}
