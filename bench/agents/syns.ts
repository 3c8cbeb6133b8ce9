// Sends a bounded number of SYNs with made-up sources, through a raw socket. The lab routes those sources
// back to the host that runs this, and has no way out.
import koffi from 'koffi';
import { setTimeout as sleep } from 'node:timers/promises';
import { addressBytes, parseAddress } from '../../src/base/net/address.js';
import { optionsOf } from './options.js';

export interface SynOptions {
  /** Addresses of the same family as `first`, taken in turn. */
  targets: string[];
  /**
   * The sources are the 2^bits addresses from `first` on, in a scattered order that starts at `skip`.
   * In IPv6 they are in that many /64s, and each is new.
   */
  first: string;
  bits: number;
  skip?: number;
  count: number;
  perSecond: number;
  /** How often each SYN is sent: 1, or more to stand for retransmissions. */
  copies?: number;
}

export interface SynResult {
  seconds: number;
  /** With the time that the receiving kernel took, which runs inside our call. */
  cpuSeconds: number;
}

const [SOCK_RAW, IPPROTO_RAW] = [3, 255];
const [BATCH, HEADER] = [64, 64];
/** The IP header up to its addresses, and the layout of the family's sockaddr. */
const LAYOUTS = {
  4: { domain: 2, head: '450000280000400040060000', name: 16, nameAddress: 4, lab: '192.0.2.' },
  6: { domain: 10, head: '6000000000140640', name: 28, nameAddress: 8, lab: '2001:db8::' },
};
const TCP = '0000001900000001000000005002faf000000000';
const { targets, first, bits, skip = 0, count, perSecond, copies = 1 } = optionsOf<SynOptions>();
const { family } = parseAddress(first)!;
const { domain, head, name, nameAddress, lab } = LAYOUTS[family];
if (!targets.every((target) => target.startsWith(lab))) throw new Error('only lab addresses may be targets');
const bytesOf = (address: string): Buffer => addressBytes(parseAddress(address)!);
const [origin, destinations] = [bytesOf(first), targets.map(bytesOf)];
const template = Buffer.concat([Buffer.from(head, 'hex'), origin, origin, Buffer.from(TCP, 'hex')]);
const [PACKET, SOURCE] = [template.length, head.length / 2];
const [DESTINATION, PORT] = [SOURCE + origin.length, SOURCE + 2 * origin.length];
/** Where in an address the 32 bits are that end its /32, or its /64. */
const SCATTERED = family === 4 ? 0 : 4;
const base = origin.readUInt32BE(SCATTERED);

const libc = koffi.load(null);
const sendMany = libc.func('int sendmmsg(int, void *, uint32_t, int)');
const fd = libc.func('int socket(int, int, int)')(domain, SOCK_RAW, IPPROTO_RAW) as number;
// Exported so that they are never collected: the kernel reaches some of them only by their addresses.
export const [packets, names, vectors, headers] = [PACKET, name, 16, HEADER].map((size) =>
  Buffer.alloc(size * BATCH),
) as [Buffer, Buffer, Buffer, Buffer];
for (let index = 0; index < BATCH; index++) {
  template.copy(packets, index * PACKET);
  names.writeUInt16LE(domain, index * name);
  vectors.writeBigUInt64LE(koffi.address(packets) + BigInt(index * PACKET), index * 16);
  vectors.writeBigUInt64LE(BigInt(PACKET), index * 16 + 8);
  headers.writeBigUInt64LE(koffi.address(names) + BigInt(index * name), index * HEADER);
  headers.writeUInt32LE(name, index * HEADER + 8);
  headers.writeBigUInt64LE(koffi.address(vectors) + BigInt(index * 16), index * HEADER + 16);
  headers.writeBigUInt64LE(1n, index * HEADER + 24);
}

function fill(index: number, number: number): void {
  const [destination, at] = [destinations[number % destinations.length]!, index * PACKET];
  packets.writeUInt32BE(base + ((Math.imul(number, 0x9e3779b1) >>> 0) % 2 ** bits), at + SOURCE + SCATTERED);
  if (family === 6) packets.writeUInt32BE(number + 1, at + DESTINATION - 4);
  packets.set(destination, at + DESTINATION);
  names.set(destination, index * name + nameAddress);
  packets.writeUInt16BE(1024 + (number % 60_000), at + PORT);
  // The pseudo-header's protocol and length and the header's fixed words, then the addresses and the port.
  let sum = 6 + 20 + 25 + 1 + 0x5002 + 0xfaf0;
  for (let word = SOURCE; word <= PORT; word += 2) sum += packets.readUInt16BE(at + word);
  while (sum > 0xffff) sum = (sum >>> 16) + (sum & 0xffff);
  packets.writeUInt16BE(~sum & 0xffff, at + PORT + 16);
}

const [started, cpu] = [performance.now(), process.cpuUsage()];
const step = Math.max(1, Math.min(BATCH, Math.floor(perSecond / 100)));
for (let sent = 0; sent < count; sent += step) {
  const size = Math.min(step, count - sent);
  for (let index = 0; index < size; index++) fill(index, skip + sent + index);
  for (let copy = 0; copy < copies; copy++) {
    if (sendMany(fd, headers, size, 0) < 0) throw new Error(`sendmmsg failed with errno ${koffi.errno()}`);
  }
  const ahead = started + (sent / perSecond) * 1000 - performance.now();
  if (ahead > 5) await sleep(ahead);
}
const { user, system } = process.cpuUsage(cpu);
console.log(
  JSON.stringify({ seconds: (performance.now() - started) / 1000, cpuSeconds: (user + system) / 1e6 }),
);
