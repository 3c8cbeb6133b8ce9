// Seals messages with node:crypto alone. Every sealer's key is SEAL_KEY, at s._domainkey.DOMAIN.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';

const { publicKey, privateKey } = generateKeyPairSync('ed25519');
export const SEAL_KEY = `v=DKIM1; k=ed25519; p=${publicKey.export({ type: 'spki', format: 'der' }).subarray(-32).toString('base64')}`;

const sha256 = (text) => createHash('sha256').update(text).digest();
const relaxed = (line) => line.replace(/^([^:]*): */, (_, name) => `${name.toLowerCase()}:`);
const signed = (lines) =>
  lines.at(-1) + sign(null, sha256(lines.map(relaxed).join('\r\n')), privateKey).toString('base64');

/** Adds a set. Header lines are unfolded, with single spaces; the body ends in one CRLF. */
export function seal(
  lines,
  body,
  domain,
  { found = 'dmarc=pass', names = ['From', 'Subject'], tags = '' } = {},
) {
  const earlier = lines.filter((line) => line.startsWith('ARC-')).reverse();
  const i = earlier.length / 3 + 1;
  const common = `i=${i}; a=ed25519-sha256; d=${domain}; s=s;`;
  const results = `ARC-Authentication-Results: i=${i}; ${domain}; ${found}`;
  const signature = signed([
    ...names.map((name) => lines.findLast((line) => line.startsWith(`${name}:`))),
    `ARC-Message-Signature: ${common}${tags} c=relaxed/simple; h=${names.join(':')}; bh=${sha256(body).toString('base64')}; b=`,
  ]);
  const top = signed([
    ...earlier,
    results,
    signature,
    `ARC-Seal: ${common} cv=${i > 1 ? 'pass' : 'none'}; b=`,
  ]);
  return [top, signature, results, ...lines];
}
