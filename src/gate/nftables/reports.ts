/** What the rules report through an nflog group. The kernel never waits for us to read it. */
import { addressFromBytes } from '../../base/net/address.js';
import type { GateEvent } from '../gate.js';
import { attribute, bigEndian, findAttribute, message, messagesIn, PREAMBLE } from './message.js';
import { NetlinkSocket } from './socket.js';

const CONFIGURE = (4 << 8) | 1;
const SETTING = { command: 1, mode: 2, flushAfter: 4 };
const PACKET = { payload: 9, prefix: 10 };
const [BIND, COPY_PACKET] = [1, 2];
/** Enough for the IP header with its options, and the ports. */
const COPY_BYTES = 128;
const BUFFER_BYTES = 4 * 1024 * 1024;
const DATAGRAMS_PER_READ = 256;

/** Hop-by-hop, routing and destination options, which may stand before TCP in IPv6. */
const EXTENSIONS = new Set([0, 43, 60]);

function tcpOffset(packet: Buffer, v4: boolean): number {
  if (v4) return (packet.readUInt8(0) & 0xf) * 4;
  let [at, next] = [40, packet.readUInt8(6)];
  while (EXTENSIONS.has(next) && at + 2 <= packet.length) {
    [next, at] = [packet.readUInt8(at), at + (packet.readUInt8(at + 1) + 1) * 8];
  }
  return at;
}

export function eventOf(report: Buffer): GateEvent | undefined {
  const packet = findAttribute(report, PACKET.payload, PREAMBLE);
  const prefix = findAttribute(report, PACKET.prefix, PREAMBLE)?.toString('latin1') ?? '';
  const [, kind, reason] = /^(drop|reset|connect) ([a-z-]+)\0$/.exec(prefix) ?? [];
  if (!kind || !packet || packet.length < 40) return undefined;
  const v4 = packet.readUInt8(0) >> 4 === 4;
  const [start, size] = v4 ? [12, 4] : [8, 16];
  const tcp = tcpOffset(packet, v4);
  return {
    kind,
    reason,
    client: addressFromBytes(packet.subarray(start, start + size)),
    clientPort: tcp + 2 <= packet.length ? packet.readUInt16BE(tcp) : 0,
    server: addressFromBytes(packet.subarray(start + size, start + 2 * size)),
  } as GateEvent;
}

export class ReportReader {
  private readonly socket = new NetlinkSocket(BUFFER_BYTES);

  /** Throws if another program has the group. */
  constructor(group: number) {
    try {
      this.socket.change(
        message({ type: CONFIGURE, resource: group }, [
          attribute(SETTING.command, Buffer.of(BIND)),
          attribute(SETTING.mode, Buffer.concat([bigEndian(COPY_BYTES, 4), Buffer.of(COPY_PACKET, 0)])),
          // In hundredths of a second. The default would hold a report back for a whole one.
          attribute(SETTING.flushAfter, bigEndian(1, 4)),
        ]),
      );
    } catch (error) {
      this.socket.close();
      throw error;
    }
  }

  /** Appends what has arrived. False if the kernel has had to discard reports since the last call. */
  read(events: GateEvent[]): boolean {
    for (let left = DATAGRAMS_PER_READ; left > 0; left--) {
      const datagram = this.socket.receive();
      if (!datagram) break;
      for (const report of messagesIn(datagram)) {
        const event = eventOf(report);
        if (event) events.push(event);
      }
    }
    const complete = !this.socket.overrun;
    this.socket.overrun = false;
    return complete;
  }

  setSignalling(on: boolean): void {
    this.socket.setSignalling(on);
  }

  close(): void {
    this.socket.close();
  }
}
