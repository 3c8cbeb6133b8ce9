// Writes packets and capture files.
import { addressBytes } from '../../../src/base/net/address.js';
import { ip } from '../../fixtures.js';

const hex = (text) => Buffer.from(text, 'hex');
const join = (...parts) => Buffer.concat(parts.flat());

function number(value, size, little = false) {
  const bytes = hex(
    BigInt(value)
      .toString(16)
      .padStart(size * 2, '0'),
  );
  return little ? bytes.reverse() : bytes;
}

export function packet({ from, to, port = 40_000, toPort = 25, sequence = 7, flags = 2, text = '' }) {
  const ports = [number(port, 2), number(toPort, 2)];
  const tcp = join(
    ports,
    number(sequence, 4),
    Buffer.of(0, 0, 0, 0, 0x50, flags),
    Buffer.alloc(6),
    Buffer.from(text),
  );
  const addresses = [from, to].map((each) => addressBytes(ip(each)));
  // IPv6 gets a header of destination options.
  return from.includes(':')
    ? join(hex('60000000'), number(tcp.length + 8, 2), hex('3c40'), addresses, hex('0600010400000000'), tcp)
    : join(hex('4500'), number(tcp.length + 20, 2), hex('0000400040060000'), addresses, tcp);
}

const type = (bytes) => hex(bytes[0] >> 4 === 4 ? '0800' : '86dd');

export const LINKS = {
  'padded Ethernet': [1, (bytes) => join(Buffer.alloc(12), type(bytes), bytes, Buffer.alloc(6))],
  'two VLANs': [1, (bytes) => join(Buffer.alloc(12), hex('88a8000181000002'), type(bytes), bytes)],
  cooked: [113, (bytes) => join(Buffer.alloc(14), type(bytes), bytes)],
  'cooked v2': [276, (bytes) => join(type(bytes), Buffer.alloc(18), bytes)],
  raw: [101, (bytes) => bytes],
  loopback: [0, (bytes) => join(hex('02000000'), bytes)],
};

/** `frames` have `at` in milliseconds, and `bytes`. */
export function capture(frames, { ng = false, little = true, nano = false, linkType = 101 } = {}) {
  const [u16, u32] = [2, 4].map(
    (size) =>
      (...values) =>
        values.map((value) => number(value, size, little)),
  );
  const perMs = nano ? 1e6 : 1e3;
  if (!ng) {
    const records = frames.map(({ at, bytes }) =>
      join(u32(Math.floor(at / 1000), (at % 1000) * perMs, bytes.length, bytes.length), bytes),
    );
    return join(u32(nano ? 0xa1b23c4d : 0xa1b2c3d4), u16(2, 4), u32(0, 0, 262_144, linkType), records);
  }
  const block = (kind, ...parts) => {
    const body = join(...parts, Buffer.alloc(-join(...parts).length & 3));
    return join(u32(kind, body.length + 12), body, u32(body.length + 12));
  };
  return join(
    block(0x0a0d0d0a, u32(0x1a2b3c4d), u16(1, 0), Buffer.alloc(8, 0xff)),
    block(1, u16(147, 0), u32(0)),
    block(1, u16(linkType, 0), u32(0), nano ? [...u16(9, 1), hex('0900000000000000')] : []),
    block(0xbad, hex('01020304')),
    frames.map(({ at, bytes }) => {
      const ticks = BigInt(at) * BigInt(perMs);
      return block(6, u32(1, ticks >> 32n, ticks & 0xffffffffn, bytes.length, bytes.length), bytes);
    }),
  );
}
