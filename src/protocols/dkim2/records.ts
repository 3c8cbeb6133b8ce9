/** DKIM2's DNS records: public keys, with the algorithms of section 3 of the draft, and a domain's policy. */
import { createHash, createPublicKey, type KeyObject, verify } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';
import { Malformed, parseTags } from './tags.js';

const RSA_BITS = { least: 1024, most: 8192 };

export type Verifier = (signed: Buffer, signature: Buffer) => boolean;

/** Records have either form of an RSA key. */
function readRsa(key: Buffer): KeyObject {
  for (const type of ['spki', 'pkcs1'] as const) {
    try {
      const read = createPublicKey({ key, format: 'der', type });
      if (read.asymmetricKeyType === 'rsa') return read;
    } catch {
      // It may be the other.
    }
  }
  throw new Malformed('is malformed');
}

function rsa(bytes: Buffer): Verifier {
  const key = readRsa(bytes);
  const { modulusLength = 0, publicExponent } = key.asymmetricKeyDetails ?? {};
  if (modulusLength < RSA_BITS.least) throw new Malformed('is too short');
  if (modulusLength > RSA_BITS.most) throw new Malformed('is too long');
  if (publicExponent !== 65537n) throw new Malformed('has the wrong exponent');
  return (signed, signature) => verify('sha256', signed, key, signature);
}

function ed25519(bytes: Buffer): Verifier {
  if (bytes.length !== 32) throw new Malformed('is malformed');
  const key = createPublicKey({
    format: 'jwk',
    key: { kty: 'OKP', crv: 'Ed25519', x: bytes.toString('base64url') },
  });
  return (signed, signature) => verify(null, createHash('sha256').update(signed).digest(), key, signature);
}

function mldsa44(key: Buffer): Verifier {
  if (key.length !== ml_dsa44.lengths.publicKey) throw new Malformed('is malformed');
  return (signed, signature) =>
    signature.length === ml_dsa44.lengths.signature &&
    ml_dsa44.verify(signature, signed, key, { context: Buffer.from('DKIM2') });
}

const ALGORITHMS = new Map([
  ['rsa-sha256', { type: 'rsa', read: rsa }],
  ['ed25519-sha256', { type: 'ed25519', read: ed25519 }],
  ['mldsa44', { type: 'mldsa44', read: mldsa44 }],
]);

export const isKnownAlgorithm = (name: string): boolean => ALGORITHMS.has(name);

const isVersion1 = (record: string): boolean => /^\s*v\s*=\s*DKIM1\s*(;|$)/.test(record);

function soleRecord(records: readonly string[]): Map<string, string> | undefined {
  if (records.length > 1) throw new Malformed('has multiple records');
  return records[0] === undefined ? undefined : parseTags(records[0]);
}

/** From the TXT records at a selector. Throws Malformed. */
export function parseKey(records: readonly string[], algorithm: string): Verifier {
  const tags = soleRecord(records.filter((record) => isVersion1(record) || !/^\s*v\s*=/.test(record)));
  if (!tags) throw new Malformed('does not exist');
  const [key, known] = [tags.get('p'), ALGORITHMS.get(algorithm)];
  if (key === '') throw new Malformed('has been revoked');
  if (!key || !/^[A-Za-z\d+/]+={0,2}$/.test(key) || [...tags.keys()].indexOf('v') > 0)
    throw new Malformed('syntax error');
  if (known?.type !== (tags.get('k') ?? 'rsa')) throw new Malformed('algorithm mismatch');
  return known.read(Buffer.from(key, 'base64'));
}

/** From the TXT records at `_domainkey`: whether subdomains may not sign for this domain. Throws Malformed. */
export function isStrict(records: readonly string[]): boolean {
  return soleRecord(records.filter(isVersion1))?.get('f')?.split(':').includes('strict') ?? false;
}
