/** Finds the TCP segment in a captured frame. Anything else, or anything cut too short, gives undefined. */
import { type Address, addressFromBytes } from '../../base/net/address.js';
import type { Frame } from './capture.js';

export const FLAG = { syn: 0x02, reset: 0x04, ack: 0x10 } as const;

export interface Segment {
  readonly source: Address;
  readonly sourcePort: number;
  readonly target: Address;
  readonly sequence: number;
  readonly flags: number;
  readonly payload: Buffer;
}

const TCP = 6;
const IP_TYPES = new Set([0x0800, 0x86dd]);
const VLAN_TYPES = new Set([0x8100, 0x88a8, 0x9100]);
/** Hop-by-hop, routing and destination options. */
const EXTENSIONS = new Set([0, 43, 60]);
const FRAGMENT = 44;

/** By LINKTYPE number: the length of the link's header, and where in it the EtherType is. */
const LINKS = new Map<number, { readonly length: number; readonly typeAt?: number }>([
  [0, { length: 4 }], // BSD loopback
  [108, { length: 4 }], // OpenBSD loopback
  [1, { length: 14, typeAt: 12 }], // Ethernet
  [113, { length: 16, typeAt: 14 }], // Linux cooked
  [276, { length: 20, typeAt: 0 }], // Linux cooked, version 2
  ...[12, 14, 101, 228, 229].map((raw) => [raw, { length: 0 }] as const),
]);

export function readsLink(linkType: number): boolean {
  return LINKS.has(linkType);
}

function ipPacket({ linkType, bytes }: Frame): Buffer | undefined {
  const link = LINKS.get(linkType);
  if (!link || bytes.length < link.length) return undefined;
  let start = link.length;
  if (link.typeAt === undefined) return bytes.subarray(start);
  let type = bytes.readUInt16BE(link.typeAt);
  for (; VLAN_TYPES.has(type) && start + 4 <= bytes.length; start += 4) type = bytes.readUInt16BE(start + 2);
  return IP_TYPES.has(type) ? bytes.subarray(start) : undefined;
}

/** A length of 0 is left by segmentation offload. Any other keeps the link's padding out. */
function tcpIn4(ip: Buffer): Buffer | undefined {
  const header = (ip.readUInt8(0) & 0xf) * 4;
  if (header < 20 || ip.readUInt8(9) !== TCP || ip.readUInt16BE(6) & 0x1fff) return undefined;
  return ip.subarray(header, ip.readUInt16BE(2) || undefined);
}

function tcpIn6(ip: Buffer): Buffer | undefined {
  let [at, next] = [40, ip.readUInt8(6)];
  while ((EXTENSIONS.has(next) || next === FRAGMENT) && at + 8 <= ip.length) {
    if (next === FRAGMENT && ip.readUInt16BE(at + 2) >> 3) return undefined;
    [next, at] = [ip.readUInt8(at), at + (next === FRAGMENT ? 8 : (ip.readUInt8(at + 1) + 1) * 8)];
  }
  const length = ip.readUInt16BE(4);
  return next === TCP ? ip.subarray(at, length ? 40 + length : undefined) : undefined;
}

/** Only segments sent to `port`. */
export function segmentOf(frame: Frame, port: number): Segment | undefined {
  const ip = ipPacket(frame);
  if (!ip || ip.length < 20) return undefined;
  const version = ip.readUInt8(0) >> 4;
  const tcp = version === 4 ? tcpIn4(ip) : version === 6 ? tcpIn6(ip) : undefined;
  if (!tcp || tcp.length < 14 || tcp.readUInt16BE(2) !== port) return undefined;
  const [start, size] = version === 4 ? [12, 4] : [8, 16];
  return {
    source: addressFromBytes(ip.subarray(start, start + size)),
    sourcePort: tcp.readUInt16BE(0),
    target: addressFromBytes(ip.subarray(start + size, start + 2 * size)),
    sequence: tcp.readUInt32BE(4),
    flags: tcp.readUInt8(13),
    payload: tcp.subarray(Math.max(20, (tcp.readUInt8(12) >> 4) * 4)),
  };
}
