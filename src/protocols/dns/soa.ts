/** The data of an SOA record: two names, then serial, refresh, retry, expiry and negative TTL. */
import { toName, TYPE } from './protocol.js';
import { encodeData, type RRset } from './records.js';

/** A secondary that missed a NOTIFY soon asks by itself, and goes on answering for four weeks without us. */
const TIMERS = { refresh: 900, retry: 300, expiration: 2_419_200, minimum: 300 };
/** Counted from the end. */
const [SERIAL, REFRESH, RETRY, EXPIRY] = [20, 16, 12, 8];
const MAX_NAME_CHARACTERS = 253;

const read = (data: Buffer, field: number): number => data.readUInt32BE(data.length - field);

function changed(data: Buffer, ...fields: [number, number][]): Buffer {
  const copy = Buffer.from(data);
  for (const [field, value] of fields) copy.writeUInt32BE(value, copy.length - field);
  return copy;
}

/** For a domain with no zone file. */
export function defaultSoa(domain: string, primary = domain): RRset {
  const mailbox = `hostmaster.${domain}`;
  const admin = mailbox.length <= MAX_NAME_CHARACTERS ? mailbox : domain;
  const data = encodeData(TYPE.SOA, { ...TIMERS, primary, admin, serial: 0 });
  return { owner: toName(domain), type: TYPE.SOA, ttl: TIMERS.minimum, data: [data] };
}

export function serialOf(data: Buffer): number {
  return read(data, SERIAL);
}

export function withSerial(data: Buffer, serial: number): Buffer {
  return changed(data, [SERIAL, serial >>> 0]);
}

export function forSecondaries(data: Buffer): Buffer {
  return changed(
    data,
    [REFRESH, Math.min(read(data, REFRESH), TIMERS.refresh)],
    [RETRY, Math.min(read(data, RETRY), TIMERS.retry)],
    [EXPIRY, Math.max(read(data, EXPIRY), TIMERS.expiration)],
  );
}
