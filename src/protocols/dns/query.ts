/**
 * Reads one DNS query from untrusted bytes. It never throws, and takes time linear in their number.
 * dns2's parser is not used: it skips records that it cannot read, and is too slow for every packet.
 */
import {
  DNSSEC_OK,
  FLAG,
  HEADER_BYTES,
  lowerCase,
  MAX_LABEL_BYTES,
  MAX_NAME_BYTES,
  QUESTION_TAIL_BYTES,
  RCODE,
  RECORD_FIXED_BYTES,
  TYPE,
  type Name,
} from './protocol.js';

export interface Edns {
  readonly version: number;
  readonly udpBytes: number;
  readonly dnssecOk: boolean;
}

export interface Question {
  readonly name: Name;
  readonly type: number;
  readonly class: number;
}

/** A question, where there is one, lies uncompressed right after the header, so it can be echoed. */
export type Query = { readonly signed?: boolean } & (
  | { readonly kind: 'valid'; readonly question: Question; readonly edns: Edns | undefined }
  | {
      readonly kind: 'invalid';
      readonly rcode: number;
      readonly question: Question | undefined;
      readonly edns: Edns | undefined;
    }
);

const lowered = Buffer.alloc(MAX_NAME_BYTES);

/** Returns undefined for what must get no reply: less than a header, or a response (loops). */
export function parseQuery(message: Buffer): Query | undefined {
  if (message.length < HEADER_BYTES) return undefined;
  const flags = message.readUInt16BE(2);
  if (flags & FLAG.QR) return undefined;

  const questions = message.readUInt16BE(4);
  const question = questions === 1 ? readQuestion(message) : undefined;
  const { edns, sound, signed } = readRecords(
    message,
    question ? HEADER_BYTES + question.name.length + QUESTION_TAIL_BYTES : skipQuestions(message, questions),
  );

  if (flags & FLAG.OPCODE) return { kind: 'invalid', rcode: RCODE.NOTIMP, question, edns, signed };
  if (edns && edns.version > 0) return { kind: 'invalid', rcode: RCODE.BADVERS, question, edns, signed };
  if (!question || !sound) return { kind: 'invalid', rcode: RCODE.FORMERR, question, edns, signed };
  return { kind: 'valid', question, edns, signed };
}

function readQuestion(message: Buffer): Question | undefined {
  let length = 0;
  for (;;) {
    const label = message[HEADER_BYTES + length];
    // This refuses pointers too: no name precedes the first one.
    if (label === undefined || label > MAX_LABEL_BYTES) return undefined;
    const end = length + 1 + label;
    if (end > MAX_NAME_BYTES || HEADER_BYTES + end + QUESTION_TAIL_BYTES > message.length) return undefined;
    lowered[length++] = label;
    if (label === 0) break;
    for (; length < end; length++) {
      // Only A to Z have a case (RFC 4343).
      const byte = message[HEADER_BYTES + length]!;
      lowered[length] = byte >= 0x41 && byte <= 0x5a ? byte | 0x20 : byte;
    }
  }
  return {
    name: lowered.toString('latin1', 0, length) as Name,
    type: message.readUInt16BE(HEADER_BYTES + length),
    class: message.readUInt16BE(HEADER_BYTES + length + 2),
  };
}

/** The offset after a name, or Infinity if it is broken. Pointers are never followed. */
export function skipName(message: Buffer, offset: number): number {
  for (;;) {
    const label = message[offset];
    if (label === undefined) return Infinity;
    if (label === 0) return offset + 1;
    if (label >= 0xc0) return offset + 2;
    if (label > MAX_LABEL_BYTES) return Infinity;
    offset += label + 1;
  }
}

/** Reads a name that may be compressed. Each pointer must lead further back, so none can loop. */
export function readName(message: Buffer, offset: number): Name | undefined {
  let name = '';
  for (let limit = offset; name.length < MAX_NAME_BYTES;) {
    const label = message[offset];
    if (label === undefined) return undefined;
    if (label === 0) return lowerCase(`${name}\0`);
    if (label <= MAX_LABEL_BYTES) {
      name += message.toString('latin1', offset, (offset += label + 1));
      continue;
    }
    if (label < 0xc0 || offset + 2 > message.length) return undefined;
    offset = message.readUInt16BE(offset) & 0x3fff;
    if (offset >= limit) return undefined;
    limit = offset;
  }
  return undefined;
}

export function skipQuestions(message: Buffer, count: number): number {
  let offset = HEADER_BYTES;
  for (; count > 0 && offset <= message.length; count--) {
    offset = skipName(message, offset) + QUESTION_TAIL_BYTES;
  }
  return offset;
}

/** Walks the three record sections for OPT and TSIG records. They must end where the message does. */
function readRecords(
  message: Buffer,
  offset: number,
): { edns: Edns | undefined; sound: boolean; signed?: boolean } {
  const firstAdditional = message.readUInt16BE(6) + message.readUInt16BE(8);
  const count = firstAdditional + message.readUInt16BE(10);
  let edns: Edns | undefined;
  let signed = false;
  for (let index = 0; index < count; index++) {
    const fixed = skipName(message, offset);
    const data = fixed + RECORD_FIXED_BYTES;
    if (data > message.length) return { edns, sound: false };
    const end = data + message.readUInt16BE(fixed + 8);
    if (message.readUInt16BE(fixed) === TYPE.OPT) {
      // RFC 6891 6.1.1: one OPT, owned by the root, in the additional section.
      const misplaced = edns !== undefined || index < firstAdditional || message[offset] !== 0;
      edns ??= {
        udpBytes: message.readUInt16BE(fixed + 2),
        version: message.readUInt8(fixed + 5),
        dnssecOk: (message.readUInt16BE(fixed + 6) & DNSSEC_OK) !== 0,
      };
      if (misplaced || !optionsFill(message, data, end)) return { edns, sound: false };
    }
    signed ||= message.readUInt16BE(fixed) === TYPE.TSIG;
    offset = end;
  }
  return { edns, sound: offset === message.length, signed };
}

/** We implement no EDNS option, so each is ignored (RFC 6891 6.1.2), but their lengths must add up. */
function optionsFill(message: Buffer, offset: number, end: number): boolean {
  if (end > message.length) return false;
  while (offset + 4 <= end) offset += 4 + message.readUInt16BE(offset + 2);
  return offset === end;
}
