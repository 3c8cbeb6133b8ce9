/** Reads a resolver's response from untrusted bytes. It never throws. */
import ipaddr from 'ipaddr.js';
import type { Lookup, Records, RecordType } from './lookup.js';
import {
  CLASS,
  FLAG,
  HEADER_BYTES,
  MAX_TTL,
  parentOf,
  QUESTION_TAIL_BYTES,
  RCODE,
  RECORD_FIXED_BYTES,
  ROOT,
  TYPE,
  type Name,
} from './protocol.js';
import { readName, skipName, skipQuestions } from './query.js';

export interface Question {
  readonly name: Name;
  readonly type: RecordType;
}

interface WireRecord {
  readonly owner: Name;
  readonly type: number;
  readonly ttl: number;
  /** Where its data lies in the message. */
  readonly start: number;
  readonly end: number;
}

export const MALFORMED: Lookup = { kind: 'failed', cause: 'the answer is malformed' };
const MAX_ALIASES = 16;
const RCODE_BITS = 0xf;
const RECURSION_AVAILABLE = 0x80;
/** Two empty names and five numbers, of which the last is the TTL of a negative answer (RFC 2308 4). */
const MIN_SOA_BYTES = 22;

export const rcodeOf = (message: Buffer): number => message.readUInt16BE(2) & RCODE_BITS;
export const isTruncated = (message: Buffer): boolean => (message.readUInt16BE(2) & FLAG.TC) !== 0;
const isError = (rcode: number): boolean => rcode !== RCODE.NOERROR && rcode !== RCODE.NXDOMAIN;

/** RFC 5452 9.1. An error may leave the question out: it says nothing about the name. */
export function respondsTo(message: Buffer, id: number, { name, type }: Question): boolean {
  if (message.length < HEADER_BYTES || message.readUInt16BE(0) !== id) return false;
  if ((message.readUInt16BE(2) & (FLAG.QR | FLAG.OPCODE)) !== FLAG.QR) return false;
  const questions = message.readUInt16BE(4);
  if (questions === 0) return isError(rcodeOf(message));
  const tail = skipName(message, HEADER_BYTES);
  return (
    questions === 1 &&
    tail + QUESTION_TAIL_BYTES <= message.length &&
    readName(message, HEADER_BYTES) === name &&
    message.readUInt16BE(tail) === TYPE[type] &&
    message.readUInt16BE(tail + 2) === CLASS.IN
  );
}

/** RFC 2181 8: a TTL with its top bit set counts as zero. */
function ttlAt(message: Buffer, offset: number): number {
  const ttl = message.readUInt32BE(offset);
  return ttl > MAX_TTL ? 0 : ttl;
}

function readSections(message: Buffer): { answers: WireRecord[]; authority: WireRecord[] } | undefined {
  const [answers, authority]: [WireRecord[], WireRecord[]] = [[], []];
  const answerCount = message.readUInt16BE(6);
  let offset = skipQuestions(message, 1);
  for (let index = 0; index < answerCount + message.readUInt16BE(8); index++) {
    const [owner, fixed] = [readName(message, offset), skipName(message, offset)];
    const start = fixed + RECORD_FIXED_BYTES;
    if (!owner || start > message.length) return undefined;
    offset = start + message.readUInt16BE(fixed + 8);
    if (offset > message.length) return undefined;
    if (message.readUInt16BE(fixed + 2) !== CLASS.IN) continue;
    const record = { owner, type: message.readUInt16BE(fixed), ttl: ttlAt(message, fixed + 4) };
    (index < answerCount ? answers : authority).push({ ...record, start, end: offset });
  }
  return { answers, authority };
}

function nameFilling(message: Buffer, start: number, end: number): Name | undefined {
  return skipName(message, start) === end ? readName(message, start) : undefined;
}

/** In the form that `lookup` takes. The root is empty. */
function hostAt(message: Buffer, start: number, end: number): string | undefined {
  let name = nameFilling(message, start, end);
  if (!name) return undefined;
  const labels: string[] = [];
  for (; name !== ROOT; name = parentOf(name)) labels.push(name.slice(1, name.charCodeAt(0) + 1));
  const escape = (byte: string): string => `\\${String(byte.charCodeAt(0)).padStart(3, '0')}`;
  return labels.map((label) => label.replace(/[^!-~]|[.\\]/g, escape)).join('.');
}

type Reader<T> = (message: Buffer, start: number, end: number) => T | undefined;

function addressOf(bytes: number): Reader<string> {
  return (message, start, end) =>
    end - start === bytes ? ipaddr.fromByteArray([...message.subarray(start, end)]).toString() : undefined;
}

const READERS: { [T in RecordType]: Reader<Records[T]> } = {
  A: addressOf(4),
  AAAA: addressOf(16),
  PTR: hostAt,
  CNAME: hostAt,
  MX(message, start, end) {
    const exchange = hostAt(message, start + 2, end);
    return exchange === undefined ? undefined : { exchange, priority: message.readUInt16BE(start) };
  },
  TXT(message, start, end) {
    let text = '';
    while (start < end)
      text += message.toString('latin1', start + 1, (start += message.readUInt8(start) + 1));
    return start === end ? text : undefined;
  },
};

/** For a message that `respondsTo` the question. Records about any other name are ignored. */
export function readAnswer(message: Buffer, { name, type }: Question): Lookup {
  const rcode = rcodeOf(message);
  if (isError(rcode)) {
    const word = Object.entries(RCODE).find(([, code]) => code === rcode)?.[0] ?? `code ${rcode}`;
    return { kind: 'failed', cause: `the resolver answered ${word}` };
  }
  const sections = readSections(message);
  if (!sections) return MALFORMED;
  const { answers, authority } = sections;
  const held = (owner: Name, wanted: number): WireRecord[] =>
    answers.filter((record) => record.owner === owner && record.type === wanted);

  let ttl = MAX_TTL;
  for (let aliases = 0; type !== 'CNAME'; aliases++) {
    const [alias] = held(name, TYPE.CNAME);
    if (!alias) break;
    const target = nameFilling(message, alias.start, alias.end);
    if (!target || aliases === MAX_ALIASES) return MALFORMED;
    [name, ttl] = [target, Math.min(ttl, alias.ttl)];
  }

  const found = rcode === RCODE.NOERROR ? held(name, TYPE[type]) : [];
  if (found.length > 0) {
    const records = found.flatMap(({ start, end }) => READERS[type](message, start, end) ?? []);
    if (records.length < found.length) return MALFORMED;
    return { kind: 'found', records, ttl: found.reduce((least, each) => Math.min(least, each.ttl), ttl) };
  }

  const kind = rcode === RCODE.NXDOMAIN ? 'no-name' : 'no-data';
  const soa = authority.find(
    (record) => record.type === TYPE.SOA && record.end - record.start >= MIN_SOA_BYTES,
  );
  if (soa) return { kind, ttl: Math.min(ttl, soa.ttl, ttlAt(message, soa.end - 4)) };
  // A referral (RFC 2308 2.2) does not say that there is nothing.
  const refers =
    kind === 'no-data' &&
    (message.readUInt16BE(2) & (FLAG.AA | RECURSION_AVAILABLE)) === 0 &&
    authority.some((record) => record.type === TYPE.NS);
  return refers ? { kind: 'failed', cause: 'the resolver does not recurse' } : { kind };
}
