/** Splits a pcap or pcapng stream into frames (draft-ietf-opsawg-pcap and -pcapng). It holds one record at most. */

export interface Frame {
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly linkType: number;
  readonly bytes: Buffer;
}

/** Nothing past this point can be trusted. */
export class Damage extends Error {}

interface Interface {
  readonly linkType: number;
  ticksPerSecond: number;
  offsetSeconds: number;
}

/** Far more than the largest snapshot length, 262,144. */
const MAX_RECORD = 4 * 1024 * 1024;
const MAX_INTERFACES = 4096;
const LAST_TIME = 2 ** 32 * 1000;
const TICKS_BY_MAGIC = new Map([
  [0xa1b2c3d4, 1e6],
  [0xa1b23c4d, 1e9],
]);
const BLOCK = { section: 0x0a0d0d0a, interface: 1, oldPacket: 2, simplePacket: 3, packet: 6 };
const BYTE_ORDER = 0x1a2b3c4d;
const OPTION = { resolution: 9, offset: 14 };

export class CaptureParser {
  /** Undefined until a file header has been recognised. */
  format: 'pcap' | 'pcapng' | undefined;
  /** Where the record in hand starts. */
  offset = 0;
  /** Packets that were stored without a time. */
  untimed = 0;
  private rest: Buffer = Buffer.alloc(0);
  private little = true;
  private interfaces: Interface[] = [];

  constructor(private readonly onFrame: (frame: Frame) => void) {}

  /** Throws Damage, after handing over every frame before it. */
  push(chunk: Buffer): void {
    this.rest = this.rest.length > 0 ? Buffer.concat([this.rest, chunk]) : chunk;
    for (let used = this.next(); used > 0; used = this.next()) {
      this.rest = this.rest.subarray(used);
      this.offset += used;
    }
  }

  end(): void {
    if (!this.format || this.rest.length > 0) throw new Damage('it ends in the middle of a record');
  }

  /** The length of the record that was read, or 0 if it is not complete yet. */
  private next(): number {
    if (this.rest.length < 12) return 0;
    if (this.format === 'pcap') return this.record();
    return this.format === 'pcapng' || this.u32(0) === BLOCK.section ? this.block() : this.header();
  }

  private header(): number {
    this.little = TICKS_BY_MAGIC.has(this.rest.readUInt32LE(0));
    const ticksPerSecond = TICKS_BY_MAGIC.get(this.u32(0));
    if (!ticksPerSecond) throw new Damage('it has no file header');
    if (this.rest.length < 24) return 0;
    this.format = 'pcap';
    this.interfaces = [{ linkType: this.u32(20) & 0xffff, ticksPerSecond, offsetSeconds: 0 }];
    return 24;
  }

  private record(): number {
    const [fraction, length] = [this.u32(4), 16 + this.u32(8)];
    const { linkType, ticksPerSecond } = this.interface(0);
    if (length > MAX_RECORD) throw new Damage('a record has an impossible length');
    if (fraction > ticksPerSecond) throw new Damage('a record has an impossible time');
    if (this.rest.length < length) return 0;
    // A crash can leave a file that ends in zeros.
    if (this.u32(12) === 0) throw new Damage('a record is empty');
    const at = this.u32(0) * 1000 + Math.floor((fraction * 1000) / ticksPerSecond);
    this.onFrame({ at, linkType, bytes: this.rest.subarray(16, length) });
    return length;
  }

  private block(): number {
    if (this.u32(0) === BLOCK.section) {
      this.little = this.rest.readUInt32LE(8) === BYTE_ORDER;
      if (this.u32(8) !== BYTE_ORDER) throw new Damage('a section has no byte order');
      [this.format, this.interfaces] = ['pcapng', []];
    }
    const [type, length] = [this.u32(0), this.u32(4)];
    if (length < 12 || length % 4 !== 0 || length > MAX_RECORD)
      throw new Damage('a block has an impossible length');
    if (this.rest.length < length) return 0;
    if (this.u32(length - 4) !== length) throw new Damage("a block's two lengths differ");
    if (type === BLOCK.interface) this.describeInterface(length - 4);
    if (type === BLOCK.packet) this.packet(this.u32(8), length - 4);
    if (type === BLOCK.oldPacket) this.packet(this.u16(8), length - 4);
    if (type === BLOCK.simplePacket) this.untimed++;
    return length;
  }

  private describeInterface(end: number): void {
    if (end < 16) throw new Damage('an interface block is too short');
    const described = { linkType: this.u16(8), ticksPerSecond: 1e6, offsetSeconds: 0 };
    for (let at = 16; at + 4 <= end; at += 4 + 4 * Math.ceil(this.u16(at + 2) / 4)) {
      const [code, size] = [this.u16(at), this.u16(at + 2)];
      if (at + 4 + size > end) throw new Damage('an option runs past its block');
      if (code === OPTION.resolution && size === 1) {
        const power = this.rest.readUInt8(at + 4);
        described.ticksPerSecond = (power & 0x80 ? 2 : 10) ** (power & 0x7f);
      } else if (code === OPTION.offset && size === 8) {
        described.offsetSeconds = Number(
          this.rest[this.little ? 'readBigInt64LE' : 'readBigInt64BE'](at + 4),
        );
      }
    }
    if (this.interfaces.push(described) > MAX_INTERFACES)
      throw new Damage(`it has over ${MAX_INTERFACES} interfaces`);
  }

  private packet(index: number, end: number): void {
    if (end < 28 || 28 + this.u32(20) > end) throw new Damage('a packet runs past its block');
    const { linkType, ticksPerSecond, offsetSeconds } = this.interface(index);
    // Nanoseconds since 1970 do not fit in a double.
    const ticks = (BigInt(this.u32(12)) << 32n) | BigInt(this.u32(16));
    const at = Number((ticks * 1000n) / BigInt(ticksPerSecond)) + offsetSeconds * 1000;
    if (at < 0 || at > LAST_TIME) throw new Damage('a packet has an impossible time');
    this.onFrame({ at, linkType, bytes: this.rest.subarray(28, 28 + this.u32(20)) });
  }

  private interface(index: number): Interface {
    const found = this.interfaces[index];
    if (!found) throw new Damage('a packet names an interface that was never described');
    return found;
  }

  private u16(at: number): number {
    return this.little ? this.rest.readUInt16LE(at) : this.rest.readUInt16BE(at);
  }

  private u32(at: number): number {
    return this.little ? this.rest.readUInt32LE(at) : this.rest.readUInt32BE(at);
  }
}
