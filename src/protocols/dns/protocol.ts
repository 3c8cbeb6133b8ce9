/** The numbers of the DNS protocol, and domain names in the form that this folder keeps them. */
import { Packet } from 'dns2';

export const TYPE = {
  A: 1,
  NS: 2,
  CNAME: 5,
  SOA: 6,
  PTR: 12,
  MX: 15,
  TXT: 16,
  AAAA: 28,
  SRV: 33,
  DNAME: 39,
  OPT: 41,
  DS: 43,
  TKEY: 249,
  TSIG: 250,
  IXFR: 251,
  AXFR: 252,
  MAILB: 253,
  MAILA: 254,
  ANY: 255,
} as const;
export const CLASS = { IN: 1, ANY: 255 } as const;
export const RCODE = {
  NOERROR: 0,
  FORMERR: 1,
  SERVFAIL: 2,
  NXDOMAIN: 3,
  NOTIMP: 4,
  REFUSED: 5,
  NOTAUTH: 9,
  BADVERS: 16,
} as const;
export const FLAG = { QR: 0x8000, OPCODE: 0x7800, AA: 0x0400, TC: 0x0200, RD: 0x0100, CD: 0x0010 } as const;

export const HEADER_BYTES = 12;
/** The type and class that follow the name in a question. */
export const QUESTION_TAIL_BYTES = 4;
/** The type, class, TTL and length that follow the owner of a record. */
export const RECORD_FIXED_BYTES = 10;
export const MAX_NAME_BYTES = 255;
export const MAX_LABEL_BYTES = 63;
export const MAX_TTL = 0x7fffffff;
/** The DO bit of an OPT record's flags (RFC 3225). */
export const DNSSEC_OK = 0x8000;

/**
 * A name in uncompressed wire form and lower case, one character for each byte. Dotted text would
 * confuse a label that holds a dot with two labels.
 */
export type Name = string & { readonly brand: 'Name' };

export const ROOT = '\0' as Name;

/** Throws if a label or the whole name is too long. */
export function toName(text: string): Name {
  return Packet.Name.encode(text.toLowerCase()).toString('latin1') as Name;
}

/** For messages: dotted, with no final dot, and with odd bytes as a zone file escapes them. */
export function toText(name: Name): string {
  const labels: string[] = [];
  for (; name !== ROOT; name = parentOf(name)) labels.push(name.slice(1, name.charCodeAt(0) + 1));
  const escape = (byte: string): string => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`;
  return labels.map((label) => label.replace(/[^\w*/-]/g, escape)).join('.') || '.';
}

/** The name without its first label. The root has no parent. */
export function parentOf(name: Name): Name {
  return name.slice(name.charCodeAt(0) + 1) as Name;
}

/** Reads an uncompressed name from data that we encoded ourselves. */
export function nameAt(data: Buffer, start: number): Name {
  let end = start;
  while (data.readUInt8(end) !== 0) end += data.readUInt8(end) + 1;
  return data.toString('latin1', start, end + 1) as Name;
}

/** Only A to Z have a case (RFC 4343). */
export function lowerCase(wire: string): Name {
  return wire.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()) as Name;
}

/** Each value as 16 bits, in network order. */
export function words(...values: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(2 * values.length);
  values.forEach((value, index) => bytes.writeUInt16BE(value & 0xffff, 2 * index));
  return bytes;
}

/** A request's header and its one question. An UPDATE's `changes` are to follow (RFC 2136 2.2). */
export function encodeRequest(id: number, flags: number, name: string, type: number, changes = 0): Buffer {
  const header = words(id, flags, 1, 0, changes, 0);
  return Buffer.concat([header, Buffer.from(toName(name), 'latin1'), words(type, CLASS.IN)]);
}

/** A name and those above it, up to but without `top`. Undefined if it lies outside `top`. */
export function ancestry(name: Name, top: Name): Name[] | undefined {
  const names: Name[] = [];
  for (; name.length > top.length; name = parentOf(name)) names.push(name);
  return name === top ? names : undefined;
}
