// The MTA's side of the wire, written apart from the library's encoder. Packets are Latin-1 strings.
import { DEFAULT_LIMITS, type MilterServerOptions } from '../../../src/protocols/milter/index.js';
import { MilterProtocol } from '../../../src/protocols/milter/protocol.js';
import { feed } from '../socket/client.js';

export const u32 = (n: number) => String.fromCharCode(n >>> 24, (n >>> 16) & 255, (n >>> 8) & 255, n & 255);
export const offer = (version = 6, actions = 0x1ff, flags = 0x1fffff) =>
  `O${u32(version)}${u32(actions)}${u32(flags)}`;
export const frame = (packets: string[]) =>
  Buffer.from(packets.map((each) => u32(each.length) + each).join(''), 'latin1');
export const CONNECT = 'Cmx.test\x004\x12\x34192.0.2.1\0';

export function unframe(bytes: Buffer) {
  const packets = [];
  for (let at = 0; at < bytes.length;) {
    packets.push(bytes.toString('latin1', at + 4, (at += 4 + bytes.readUInt32BE(at))));
  }
  return packets;
}

export async function converse(options: MilterServerOptions, packets: string[] | Buffer, sizes?: number[]) {
  const input = Array.isArray(packets) ? frame(packets) : packets;
  const limits = { ...DEFAULT_LIMITS, ...options.limits };
  const result = await feed((connection) => new MilterProtocol(connection, options), limits, input, sizes);
  const [agreed, ...replies] = unframe(result.output);
  return { ...result, agreed, replies };
}
