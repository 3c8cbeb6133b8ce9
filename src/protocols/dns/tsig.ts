/**
 * Transaction signatures (RFC 8945). A client calls `signRequest`, and a server `verifyRequest`; each
 * returns the function for its side of the responses. Times are milliseconds since 1970.
 */
import { createHmac, type KeyObject, timingSafeEqual } from 'node:crypto';
import { CLASS, RCODE, toName, words, type Name } from './protocol.js';
import { appendTsig, splitTsig, timeBytes, type TsigRecord } from './tsig-record.js';

export const TSIG_ALGORITHMS = [
  'hmac-sha256',
  'hmac-sha384',
  'hmac-sha512',
  'hmac-sha224',
  'hmac-sha1',
] as const;

export interface TsigKey {
  /** In lower case, with no final dot. */
  readonly name: string;
  readonly algorithm: (typeof TSIG_ALGORITHMS)[number];
  /** A KeyObject shows nothing of itself in JSON or in a log. */
  readonly secret: KeyObject;
}

export interface SignedRequest {
  readonly message: Buffer;
  /** Returns what is wrong with a response's signature, or undefined. Give it a transfer's messages in order. */
  readonly checkResponse: (response: Buffer, now: number) => string | undefined;
}

/** Give it a transfer's messages in order. */
export type SignResponse = (response: Buffer, now: number) => Buffer;

/** A rejected request gets a response with `rcode`, passed through `sign`. */
export type Verification =
  | { readonly kind: 'unsigned' }
  | { readonly kind: 'valid'; readonly key: TsigKey; readonly sign: SignResponse }
  | {
      readonly kind: 'rejected';
      readonly rcode: number;
      readonly problem: string;
      readonly sign: SignResponse;
    };

const FUDGE_SECONDS = 300;
const [BADSIG, BADKEY, BADTIME, BADTRUNC] = [16, 17, 18, 22];
const PROBLEMS: Readonly<Record<number, string>> = {
  [BADSIG]: 'the TSIG signature is wrong (BADSIG). Give both sides the same secret.',
  [BADKEY]: 'the TSIG key is unknown (BADKEY). Give both sides the same key name and algorithm.',
  [BADTIME]: 'the clocks are too far apart for TSIG (BADTIME). Set both by NTP.',
  [BADTRUNC]: 'the TSIG signature is truncated (BADTRUNC). Use the algorithm at its full length.',
};
const NOTHING: Buffer = Buffer.alloc(0);

/** What a signature covers besides its own message: the one before it, if any. */
interface Chain {
  readonly mac?: Buffer;
  /** After a first response, only the record's times are covered (RFC 8945 5.3.1). */
  readonly timesOnly?: boolean;
}

const seconds = (now: number): number => Math.floor(now / 1000);
const problemOf = (error: number): string => PROBLEMS[error] ?? `TSIG error ${error}.`;

function namesOf(key: TsigKey): { keyName: Name; algorithm: Name } {
  return { keyName: toName(key.name), algorithm: toName(key.algorithm) };
}

function isFor(record: TsigRecord, key: TsigKey): boolean {
  const { keyName, algorithm } = namesOf(key);
  return record.keyName === keyName && record.algorithm === algorithm;
}

function digest(key: TsigKey, bare: Buffer, record: Omit<TsigRecord, 'mac'>, chain: Chain): Buffer {
  const hmac = createHmac(key.algorithm.slice('hmac-'.length), key.secret);
  if (chain.mac) hmac.update(words(chain.mac.length)).update(chain.mac);
  hmac.update(bare);
  if (!chain.timesOnly) {
    hmac
      .update(record.keyName, 'latin1')
      .update(words(CLASS.ANY, 0, 0))
      .update(record.algorithm, 'latin1');
  }
  hmac.update(timeBytes(record.time)).update(words(record.fudge));
  if (!chain.timesOnly) hmac.update(words(record.error, record.other.length)).update(record.other);
  return hmac.digest();
}

function seal(
  key: TsigKey,
  bare: Buffer,
  chain: Chain,
  time: number,
  error = 0,
  other = NOTHING,
): TsigRecord {
  const record = {
    ...namesOf(key),
    time,
    fudge: FUDGE_SECONDS,
    originalId: bare.readUInt16BE(0),
    error,
    other,
  };
  return { ...record, mac: digest(key, bare, record, chain) };
}

/** The TSIG error, or 0. The order of the checks is that of RFC 8945 5.2. */
function check(key: TsigKey, bare: Buffer, record: TsigRecord, chain: Chain, now: number): number {
  const wanted = digest(key, bare, record, chain);
  const { length } = record.mac;
  if (length > wanted.length || length < wanted.length / 2) return BADSIG;
  if (!timingSafeEqual(record.mac, wanted.subarray(0, length))) return BADSIG;
  if (Math.abs(seconds(now) - record.time) > record.fudge) return BADTIME;
  return length < wanted.length ? BADTRUNC : 0;
}

export function signRequest(request: Buffer, key: TsigKey, signedAt: number): SignedRequest {
  const sealed = seal(key, request, {}, seconds(signedAt));
  let chain: Chain = { mac: sealed.mac };
  return {
    message: appendTsig(request, sealed),
    checkResponse(response, now) {
      const split = splitTsig(response);
      if (split === 'malformed') return 'the response is malformed.';
      if (split === 'unsigned') return 'the response is not signed. Check that the server has the key.';
      const { record, bare } = split;
      const error = record.error || (isFor(record, key) ? check(key, bare, record, chain, now) : BADKEY);
      if (error) return problemOf(error);
      chain = { mac: record.mac, timesOnly: true };
      return undefined;
    },
  };
}

export function verifyRequest(request: Buffer, keys: readonly TsigKey[], receivedAt: number): Verification {
  const split = splitTsig(request);
  if (split === 'unsigned') return { kind: 'unsigned' };
  if (split === 'malformed') {
    return {
      kind: 'rejected',
      rcode: RCODE.FORMERR,
      problem: 'it is malformed.',
      sign: (response) => response,
    };
  }
  const { record, bare } = split;
  const key = keys.find((candidate) => isFor(record, candidate));
  const error = key ? check(key, bare, record, {}, receivedAt) : BADKEY;
  let chain: Chain = { mac: record.mac };

  const sign: SignResponse = (response, now) => {
    // A client that has not proved the key gets nothing signed with it (RFC 8945 5.3.2).
    if (!key || error === BADSIG)
      return appendTsig(response, { ...record, mac: NOTHING, error, other: NOTHING });
    const sealed =
      error === BADTIME
        ? seal(key, response, chain, record.time, error, timeBytes(seconds(now)))
        : seal(key, response, chain, seconds(now), error);
    chain = { mac: sealed.mac, timesOnly: true };
    return appendTsig(response, sealed);
  };
  if (key && !error) return { kind: 'valid', key, sign };
  return { kind: 'rejected', rcode: RCODE.NOTAUTH, problem: problemOf(error), sign };
}
