/** IP addresses in one canonical form, however an MTA or an operator wrote them. */
import { isIPv4, isIPv6 } from 'node:net';
import ipaddr from 'ipaddr.js';

export type Family = 4 | 6;
export const FAMILIES: readonly Family[] = [4, 6];

export interface Address {
  readonly family: Family;
  /** Dotted quad, or the RFC 5952 form. */
  readonly text: string;
}

/** Accepts Sendmail's `IPv6:` prefix, brackets and zone ids. An IPv4-mapped address becomes IPv4. */
export function parseAddress(input: string): Address | undefined {
  if (isIPv4(input)) return { family: 4, text: input };
  const bare = input
    .trim()
    .replace(/^\[(.*)\]$/, '$1')
    .replace(/^ipv6:/i, '')
    .replace(/%[\w.-]+$/, '');
  if (isIPv4(bare)) return { family: 4, text: bare };
  // Node allows zone ids that ipaddr.js throws on, and a second one would stay in the text.
  if (!isIPv6(bare) || bare.includes('%')) return undefined;
  const parsed = ipaddr.IPv6.parse(bare);
  return parsed.isIPv4MappedAddress()
    ? { family: 4, text: parsed.toIPv4Address().toString() }
    : { family: 6, text: parsed.toRFC5952String() };
}

/** Writes the address in network order, and returns the offset after it. */
export function writeAddress(address: Address, target: Buffer, offset: number): number {
  if (address.family === 6) {
    target.set(ipaddr.IPv6.parse(address.text).toByteArray(), offset);
    return offset + 16;
  }
  let octet = 0;
  for (let index = 0; index < address.text.length; index++) {
    const digit = address.text.charCodeAt(index) - 48;
    if (digit >= 0) {
      octet = octet * 10 + digit;
    } else {
      target[offset++] = octet;
      octet = 0;
    }
  }
  target[offset] = octet;
  return offset + 1;
}

export function addressBytes(address: Address): Buffer {
  const bytes = Buffer.allocUnsafe(address.family === 4 ? 4 : 16);
  writeAddress(address, bytes, 0);
  return bytes;
}

export function addressFromBytes(bytes: Uint8Array): Address {
  return bytes.length === 4
    ? { family: 4, text: bytes.join('.') }
    : { family: 6, text: new ipaddr.IPv6([...bytes]).toRFC5952String() };
}

/** The first address of the sender's /24 or /64. */
export function networkOf(address: Address): Address {
  if (address.family === 6) return addressFromBytes(addressBytes(address).fill(0, 8));
  return { family: 4, text: `${address.text.slice(0, address.text.lastIndexOf('.'))}.0` };
}

/** The first address of an IPv6 sender's /48. */
export function siteOf(address: Address): Address {
  return addressFromBytes(addressBytes(address).fill(0, 6));
}

export const ANY_ADDRESS: Readonly<Record<Family, Address>> = {
  4: { family: 4, text: '0.0.0.0' },
  6: { family: 6, text: '::' },
};

export function isLoopback(address: Address): boolean {
  return address.text.startsWith('127.') || address.text === '::1';
}
