/**
 * Encodes the record sections of a response once, so that they can follow any question for the anchor
 * name or a name below it. A flood of random names thus shares one negative answer for each zone.
 */
import {
  CLASS,
  HEADER_BYTES,
  MAX_NAME_BYTES,
  nameAt,
  parentOf,
  QUESTION_TAIL_BYTES,
  ROOT,
  type Name,
} from '../../protocols/dns/protocol.js';
import { COMPRESSIBLE, type RRset } from '../../protocols/dns/records.js';

export interface Sections {
  readonly answer: readonly RRset[];
  /** Whether the first answer is owned by the name that was asked, whatever that is: a wildcard's case. */
  readonly answersQuestion?: boolean;
  readonly authority?: readonly RRset[];
  /** Addresses without which a referral cannot be followed, so they must fit (RFC 9471 3.1). */
  readonly glue?: readonly RRset[];
  /** Optional data, most useful first. */
  readonly additional?: readonly RRset[];
}

export interface Template {
  /** Tells answers apart for rate limiting. */
  readonly id: number;
  /** False for a referral. */
  readonly authoritative: boolean;
  readonly anchorBytes: number;
  readonly answers: number;
  readonly authorities: number;
  /** The places where the body may end, longest first: between additional sets (RFC 2181 9). */
  readonly cuts: readonly { readonly body: Buffer; readonly additionals: number }[];
  /** Offsets of the compression pointers, ascending. Their targets move when the question is longer. */
  readonly pointers: readonly number[];
  readonly carriesMx: boolean;
}

const POINTER = 0xc000;
/** A pointer has 14 bits, and must still fit behind the longest question. */
const MAX_TARGET = 0x3fff - MAX_NAME_BYTES;

let lastId = 0;

export function encodeTemplate(anchor: Name, sections: Sections): Template {
  const { answer, answersQuestion, authority = [], glue, additional = [] } = sections;
  const start = HEADER_BYTES + anchor.length + QUESTION_TAIL_BYTES;
  const bytes: number[] = [];
  const pointers: number[] = [];
  const targets = new Map<Name, number>();

  function write16(value: number): void {
    bytes.push((value >>> 8) & 0xff, value & 0xff);
  }

  function writeBytes(data: Buffer): void {
    for (const byte of data) bytes.push(byte);
  }

  function writePointer(target: number): void {
    pointers.push(bytes.length);
    write16(POINTER | target);
  }

  // These never point into the question, or a resolver's random case would reach MTAs' logs.
  function writeName(name: Name): void {
    for (; name !== ROOT; name = parentOf(name)) {
      const target = targets.get(name);
      if (target !== undefined) return writePointer(target);
      if (start + bytes.length <= MAX_TARGET) targets.set(name, start + bytes.length);
      writeBytes(Buffer.from(name.slice(0, name.charCodeAt(0) + 1), 'latin1'));
    }
    bytes.push(0);
  }

  function writeData(type: number, data: Buffer): void {
    const layout = COMPRESSIBLE.get(type);
    if (!layout) return writeBytes(data);
    let offset = layout.offset;
    writeBytes(data.subarray(0, offset));
    for (let index = 0; index < layout.count; index++) {
      const name = nameAt(data, offset);
      writeName(name);
      offset += name.length;
    }
    writeBytes(data.subarray(offset));
  }

  /** Returns the number of records written. */
  function writeSets(rrsets: readonly RRset[]): number {
    let count = 0;
    for (const rrset of rrsets) {
      const { owner, type, ttl, data } = rrset;
      for (const item of data) {
        if (answersQuestion && rrset === answer[0]) write16(POINTER | HEADER_BYTES);
        else if (owner === anchor) writePointer(HEADER_BYTES);
        else writeName(owner);
        for (const word of [type, CLASS.IN, ttl >>> 16, ttl, 0]) write16(word);
        const dataStart = bytes.length;
        writeData(type, item);
        const length = bytes.length - dataStart;
        bytes.splice(dataStart - 2, 2, length >>> 8, length & 0xff);
        count++;
      }
    }
    return count;
  }

  const answers = writeSets(answer);
  const authorities = writeSets(authority);
  let additionals = writeSets(glue ?? []);
  const ends = [{ end: bytes.length, additionals }];
  for (const rrset of additional) {
    additionals += writeSets([rrset]);
    ends.unshift({ end: bytes.length, additionals });
  }
  const body = Buffer.from(bytes);
  return {
    id: (lastId = (lastId + 1) | 0),
    authoritative: answers > 0 || !glue,
    anchorBytes: anchor.length,
    answers,
    authorities,
    cuts: ends.map((cut) => ({ body: body.subarray(0, cut.end), additionals: cut.additionals })),
    pointers,
    carriesMx: answer.some(({ rotates }) => rotates),
  };
}
