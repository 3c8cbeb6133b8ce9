/** Record sets, with their data encoded once, and what we know about each type's data. */
import { isIP } from 'node:net';
import { Packet, type Resource } from 'dns2';
import ipaddr from 'ipaddr.js';
import { CLASS, nameAt, TYPE, type Name } from './protocol.js';

export interface RRset {
  readonly owner: Name;
  readonly type: number;
  readonly ttl: number;
  /** Each record's data in wire form, uncompressed. */
  readonly data: readonly Buffer[];
  /** Whether it shows the current order of the MX hosts. */
  readonly rotates?: boolean;
}

interface NameLayout {
  readonly offset: number;
  readonly count: number;
}

/** Where the names lie in a type's data. Only RFC 1035's types may be compressed (RFC 3597 4). */
export const COMPRESSIBLE: ReadonlyMap<number, NameLayout> = new Map([
  [TYPE.NS, { offset: 0, count: 1 }],
  [TYPE.CNAME, { offset: 0, count: 1 }],
  [TYPE.SOA, { offset: 0, count: 2 }],
  [TYPE.PTR, { offset: 0, count: 1 }],
  [TYPE.MX, { offset: 2, count: 1 }],
]);

/** Where a type's data names a host whose addresses the client will want next. */
const HOST_OFFSETS: Readonly<Record<number, number>> = { [TYPE.NS]: 0, [TYPE.MX]: 2, [TYPE.SRV]: 6 };

/** The root as owner, then type, class, TTL and length. */
const BYTES_BEFORE_DATA = 11;

export function encodeData(type: number, fields: Partial<Resource>): Buffer {
  const record = new Packet.Resource({ ...fields, name: '', type, class: CLASS.IN, ttl: 0 });
  return Packet.Resource.encode(record).subarray(BYTES_BEFORE_DATA);
}

/** dns2 is not used here: it encodes `::ffff:192.0.2.1`, and text that is no address, as wrong bytes. */
export function encodeAddress(host: string, address: string): { type: number; data: Buffer } {
  const family = isIP(address);
  if (family === 0) {
    throw new Error(`${host} has the address ${JSON.stringify(address)}, which is neither IPv4 nor IPv6.`);
  }
  return { type: family === 4 ? TYPE.A : TYPE.AAAA, data: Buffer.from(ipaddr.parse(address).toByteArray()) };
}

/** The hosts that a set points to, in its order. */
export function hostsOf(rrset: RRset): Name[] {
  const offset = HOST_OFFSETS[rrset.type];
  return offset === undefined ? [] : [...new Set(rrset.data.map((data) => nameAt(data, offset)))];
}
