// A simulated DKIM2 signer. It works on whole messages, and shares no code with the verifier.
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { ml_dsa44 } from '@noble/post-quantum/ml-dsa.js';

export const base64 = (data) => Buffer.from(data).toString('base64');
const digest = (algorithm, text) => createHash(algorithm).update(text).digest();
const spki = ({ publicKey }) => publicKey.export({ type: 'spki', format: 'der' });
const ed = generateKeyPairSync('ed25519');
const rsa = generateKeyPairSync('rsa', { modulusLength: 1024 });
const pq = ml_dsa44.keygen(new Uint8Array(32));

/** By selector. */
export const KEYS = {
  ed: `v=DKIM1; k=ed25519; p=${base64(spki(ed).subarray(-32))}`,
  rsa: `v=DKIM1; p=${base64(spki(rsa))}`,
  pq: `v=DKIM1; k=mldsa44; p=${base64(pq.publicKey)}`,
};
const SIGNERS = {
  'ed25519-sha256': (text) => sign(null, digest('sha256', text), ed.privateKey),
  'rsa-sha256': (text) => sign('sha256', Buffer.from(text), rsa.privateKey),
  mldsa44: (text) => ml_dsa44.sign(Buffer.from(text), pq.secretKey, { context: Buffer.from('DKIM2') }),
};

const nameOf = (line) => line.split(':')[0].toLowerCase();
const named = (headers, name) => headers.filter((line) => nameOf(line) === name).reverse();
const squeezed = (line) => `${nameOf(line)}${line.slice(line.indexOf(':')).replace(/\s/g, '')}\r\n`;

export function bodyHash(body, algorithm = 'sha256') {
  while (body.endsWith('\r\n')) body = body.slice(0, -2);
  return digest(algorithm, `${body}\r\n`);
}

function headerHash(headers, algorithm) {
  const names = [...new Set(headers.map(nameOf))].filter(
    (name) => !/^(x-|received|dkim2?-sig|message-inst)/.test(name),
  );
  const relaxed = (line) =>
    `${nameOf(line)}:${line
      .slice(line.indexOf(':') + 1)
      .replace(/\s+/g, ' ')
      .trim()}\r\n`;
  return digest(
    algorithm,
    names
      .sort()
      .flatMap((name) => named(headers, name).map(relaxed))
      .join(''),
  );
}

/** Adds a hop to `{ headers, body }`, with an instance if it is the first or has a `recipe`. */
export function signHop(message, { domain, sender = '', recipients = [], now, ...options }) {
  const { recipe, next, sets = 'ed:ed25519-sha256:', hash = 'sha256', tags = '' } = options;
  const headers = [...message.headers];
  const instances = () => named(headers, 'message-instance');
  if (recipe || instances().length === 0) {
    const hashes = `${hash}:${base64(headerHash(headers, hash))}:${base64(bodyHash(message.body, hash))}`;
    const undo = recipe ? ` r=${base64(JSON.stringify(recipe))};` : '';
    headers.unshift(`Message-Instance: m=${instances().length + 1};\r\n\th=${hashes};${undo}`);
  }
  const earlier = named(headers, 'dkim2-signature');
  const path = (address) => base64(`<${address}>`);
  const route = next ? `nd=${next}` : `mf=${path(sender)}; rt=${recipients.map(path).join()}`;
  const numbers = `i=${earlier.length + 1}; m=${instances().length}; t=${Math.floor(now / 1000)}`;
  const field = `DKIM2-Signature: ${numbers}; d=${domain};${tags}\r\n\t${route};\r\n\ts=`;
  const text = [...instances(), ...earlier, field + sets].map(squeezed).join('');
  const values = sets.replace(
    /:([\w-]+):/g,
    (set, algorithm) =>
      set + base64(SIGNERS[algorithm]?.(text) ?? 'other').replace(/.{64}(?=.)/g, '$&\r\n\t'),
  );
  return { headers: [field + values, ...headers], body: message.body };
}
