/** The record types that a zone file may hold, and their data in wire form. */
import { TYPE, type Name } from '../protocol.js';
import * as f from './fields.js';
import { DIGESTS } from './mnemonics.js';
import { type Cursor, ZoneError } from './tokens.js';
import { notA, readNumber } from './values.js';
import { refuseProviderType } from './provider-words.js';

const DS = [f.u16, f.algorithm, f.digest({ 1: 20, 2: 32, 4: 48 }, DIGESTS)];
const TLSA = [f.u8, f.u8, f.u8, f.hex];
const SVCB = [f.u16, f.name, f.parameters];

const SERVED: Readonly<Record<string, readonly [number, ...f.Field[]]>> = {
  A: [TYPE.A, f.ipv4],
  NS: [TYPE.NS, f.name],
  CNAME: [TYPE.CNAME, f.name],
  SOA: [TYPE.SOA, f.name, f.name, f.u32, f.period, f.period, f.period, f.period],
  PTR: [TYPE.PTR, f.name],
  HINFO: [13, f.string, f.string],
  MINFO: [14, f.name, f.name],
  MX: [TYPE.MX, f.u16, f.name],
  TXT: [16, f.strings],
  RP: [17, f.name, f.name],
  AFSDB: [18, f.u16, f.name],
  RT: [21, f.u16, f.name],
  AAAA: [TYPE.AAAA, f.ipv6],
  LOC: [29, f.location],
  SRV: [TYPE.SRV, f.u16, f.u16, f.u16, f.name],
  NAPTR: [35, f.u16, f.u16, f.string, f.string, f.string, f.name],
  KX: [36, f.u16, f.name],
  CERT: [37, f.certificateType, f.u16, f.algorithm, f.base64],
  DS: [TYPE.DS, ...DS],
  SSHFP: [44, f.u8, f.digest({ 1: 20, 2: 32 })],
  DHCID: [49, f.base64],
  TLSA: [52, ...TLSA],
  SMIMEA: [53, ...TLSA],
  CDS: [59, ...DS],
  CDNSKEY: [60, f.u16, f.u8, f.algorithm, f.base64],
  OPENPGPKEY: [61, f.base64],
  SVCB: [64, ...SVCB],
  HTTPS: [65, ...SVCB],
  SPF: [99, f.strings],
  EUI48: [108, f.eui(6)],
  EUI64: [109, f.eui(8)],
  URI: [256, f.u16, f.u16, f.lastString],
  CAA: [257, f.u8, f.tag, f.lastString],
};

const SIGNED =
  'belongs to a signed zone, and no signature made beforehand can cover a rotating MX set. ' +
  'Name the unsigned file, and let a secondary sign it.';

const REFUSED: Readonly<Record<string, readonly [number, string]>> = {
  DNAME: [TYPE.DNAME, 'is not served. Write a CNAME for each name, or keep the zone on your own server.'],
  RRSIG: [46, SIGNED],
  NSEC: [47, SIGNED],
  DNSKEY: [48, SIGNED],
  NSEC3: [50, SIGNED],
  NSEC3PARAM: [51, SIGNED],
  ZONEMD: [63, 'would be wrong once the MX set rotates. Remove it.'],
};

const FIELDS = new Map(Object.values(SERVED).map(([type, ...fields]) => [type, fields]));
const GENERIC = String.raw`TYPE123 \# LENGTH HEX (RFC 3597)`;

export function readType(text: string): number {
  const word = text.toUpperCase();
  const type = /^TYPE\d+$/.test(word)
    ? readNumber(word.slice('TYPE'.length), 0xffff)
    : (SERVED[word] ?? REFUSED[word])?.[0];
  if (type === undefined) {
    refuseProviderType(text);
    notA(text, `a known record type. Start a name in the first column, and write a rare type as ${GENERIC}.`);
  }
  for (const [name, [refused, why]] of Object.entries(REFUSED)) {
    if (type === refused) throw new ZoneError(`${name} ${why}`);
  }
  // RFC 6895 3.1.
  if (type === 0 || type === TYPE.OPT || (type >= 128 && type <= 255))
    notA(text, 'a type of data. Remove it.');
  return type;
}

export function readData(type: number, cursor: Cursor, origin: Name): Buffer {
  const fields = FIELDS.get(type);
  const first = cursor.peek();
  if (first?.text === '\\#' && !first.quoted) return readGeneric(cursor, origin, fields);
  if (!fields) throw new ZoneError(`the data of this type must be written as ${GENERIC}.`);
  const data = Buffer.concat(fields.map((field) => field.read(cursor, origin)));
  cursor.end();
  return data;
}

function readGeneric(cursor: Cursor, origin: Name, fields: readonly f.Field[] | undefined): Buffer {
  cursor.take('\\#');
  const length = readNumber(cursor.take('a length').text, 0xffff);
  const data = cursor.peek() ? f.hex.read(cursor, origin) : Buffer.alloc(0);
  if (data.length !== length)
    throw new ZoneError(`the data has ${data.length} bytes, not ${length}. Mend one.`);
  if (fields && fields.reduce((offset, field) => field.skip(data, offset), 0) !== length) {
    throw new ZoneError("the data does not fit the record's type. Write it in the type's usual form.");
  }
  return data;
}
