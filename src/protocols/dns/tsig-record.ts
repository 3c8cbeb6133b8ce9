/** The TSIG record on the wire (RFC 8945 4.2). Reading takes untrusted bytes, and never throws. */
import { CLASS, HEADER_BYTES, RECORD_FIXED_BYTES, TYPE, words, type Name } from './protocol.js';
import { readName, skipName, skipQuestions } from './query.js';

export interface TsigRecord {
  readonly keyName: Name;
  readonly algorithm: Name;
  /** Seconds since 1970. */
  readonly time: number;
  readonly fudge: number;
  readonly mac: Buffer;
  readonly originalId: number;
  readonly error: number;
  readonly other: Buffer;
}

/** `bare` is the message as it was before it was signed. */
export type Split = { readonly record: TsigRecord; readonly bare: Buffer } | 'unsigned' | 'malformed';

const TIME_BYTES = 6;
const ADDITIONAL_COUNT = 10;

export function timeBytes(seconds: number): Buffer {
  const bytes = Buffer.alloc(TIME_BYTES);
  bytes.writeUIntBE(seconds, 0, TIME_BYTES);
  return bytes;
}

export function appendTsig(bare: Buffer, record: TsigRecord): Buffer {
  const { keyName, algorithm, time, fudge, mac, originalId, error, other } = record;
  const data = Buffer.concat([
    Buffer.from(algorithm, 'latin1'),
    timeBytes(time),
    words(fudge, mac.length),
    mac,
    words(originalId, error, other.length),
    other,
  ]);
  const fixed = words(TYPE.TSIG, CLASS.ANY, 0, 0, data.length);
  const message = Buffer.concat([bare, Buffer.from(keyName, 'latin1'), fixed, data]);
  message.writeUInt16BE(bare.readUInt16BE(ADDITIONAL_COUNT) + 1, ADDITIONAL_COUNT);
  return message;
}

export function splitTsig(message: Buffer): Split {
  if (message.length < HEADER_BYTES) return 'malformed';
  const additionals = message.readUInt16BE(ADDITIONAL_COUNT);
  let offset = skipQuestions(message, message.readUInt16BE(4));
  for (let left = message.readUInt16BE(6) + message.readUInt16BE(8) + additionals; left > 0; left--) {
    const fixed = skipName(message, offset);
    if (fixed + RECORD_FIXED_BYTES > message.length) return 'malformed';
    const end = fixed + RECORD_FIXED_BYTES + message.readUInt16BE(fixed + 8);
    if (message.readUInt16BE(fixed) === TYPE.TSIG) {
      const last = left === 1 && additionals > 0 && end === message.length;
      const record = last && readRecord(message, offset, fixed);
      if (!record) return 'malformed';
      const bare = Buffer.from(message.subarray(0, offset));
      bare.writeUInt16BE(record.originalId, 0);
      bare.writeUInt16BE(additionals - 1, ADDITIONAL_COUNT);
      return { record, bare };
    }
    offset = end;
  }
  return offset === message.length ? 'unsigned' : 'malformed';
}

function readRecord(message: Buffer, start: number, fixed: number): TsigRecord | undefined {
  const data = fixed + RECORD_FIXED_BYTES;
  const [keyName, algorithm] = [readName(message, start), readName(message, data)];
  const time = skipName(message, data);
  const mac = time + TIME_BYTES + 4;
  if (!keyName || !algorithm || mac > message.length) return undefined;
  if (message.readUInt16BE(fixed + 2) !== CLASS.ANY || message.readUInt32BE(fixed + 4) !== 0)
    return undefined;
  const tail = mac + message.readUInt16BE(mac - 2);
  const other = tail + 6;
  if (other > message.length || other + message.readUInt16BE(other - 2) !== message.length) return undefined;
  return {
    keyName,
    algorithm,
    time: message.readUIntBE(time, TIME_BYTES),
    fudge: message.readUInt16BE(time + TIME_BYTES),
    mac: message.subarray(mac, tail),
    originalId: message.readUInt16BE(tail),
    error: message.readUInt16BE(tail + 2),
    other: message.subarray(other),
  };
}
