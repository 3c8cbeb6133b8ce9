/** What this host says of itself: its addresses, and Postfix's settings. Nothing is changed. */
import { readFileSync } from 'node:fs';
import { networkInterfaces } from 'node:os';
import ipaddr from 'ipaddr.js';
import { messageOf } from '../../base/errors.js';
import { type Address, addressBytes, isLoopback, parseAddress } from '../../base/net/address.js';
import { type Postfix, readPostfix } from '../doctor/mta/postfix.js';

const SMTP_PORT = 25;
export const TOOL_TIMEOUT = 20_000;
/** In linux/if_addr.h. */
const IFA_F_TEMPORARY = 0x01;
const UNREACHABLE = ['unspecified', 'broadcast', 'multicast', 'linkLocal'];

export interface HostAddress extends Address {
  /** On the device of the IPv4 default route. */
  readonly routed: boolean;
  /** An IPv6 privacy address, which the kernel replaces within days. */
  readonly temporary: boolean;
}

export interface Host {
  /** Without loopback and link-local ones. */
  readonly addresses: readonly HostAddress[];
  readonly postfix?: Postfix;
  /** Why there is no `postfix`. */
  readonly cause?: string;
}

const rangeOf = ({ text }: Address): string => ipaddr.parse(text).range();

export const isReachable = (address: Address): boolean => !UNREACHABLE.includes(rangeOf(address));

export function isPrivate(address: Address): boolean {
  return ['loopback', 'private', 'uniqueLocal', 'carrierGradeNat'].includes(rangeOf(address));
}

/** Empty on a system that has no such table. */
function kernelRows(name: string): string[][] {
  try {
    return readFileSync(`/proc/net/${name}`, 'utf8')
      .split('\n')
      .map((line) => line.trim().split(/\s+/));
  } catch {
    return [];
  }
}

function hostAddresses(): HostAddress[] {
  const [outward] =
    kernelRows('route').find((row) => row[1] === '00000000' && row[7] === '00000000') ?? ([] as string[]);
  const temporary = kernelRows('if_inet6').flatMap(([hex = '', , , , flags = '0']) =>
    parseInt(flags, 16) & IFA_F_TEMPORARY ? hex : [],
  );
  return Object.entries(networkInterfaces()).flatMap(([label, list = []]) =>
    list
      .flatMap(({ address }) => parseAddress(address) ?? [])
      .filter((address) => isReachable(address) && !isLoopback(address))
      .map((address) => ({
        ...address,
        routed: label.replace(/:.*/, '') === outward,
        temporary: temporary.includes(addressBytes(address).toString('hex')),
      })),
  );
}

export async function readHost(port = SMTP_PORT): Promise<Host> {
  const addresses = hostAddresses();
  try {
    return { addresses, postfix: await readPostfix(port, AbortSignal.timeout(TOOL_TIMEOUT)) };
  } catch (error) {
    return { addresses, cause: messageOf(error) };
  }
}

/** The values that a setting has in the servers that other hosts reach. */
export function valuesOf({ postfix }: Host, key: string): string[] {
  return [...new Set(postfix?.servers.map(({ setting }) => setting(key)))];
}
