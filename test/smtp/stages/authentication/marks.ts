// A certificate authority of the tests' own, with mark and server certificates. It needs openssl.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { scratch } from '../../../fixtures.js';

export const svg = (inside = '<circle r="4"/>') =>
  `<svg xmlns="http://www.w3.org/2000/svg" version="1.2" baseProfile="tiny-ps"><title>Bank</title>${inside}</svg>`;

function der(tag, ...parts) {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 255];
  return Buffer.concat([Buffer.of(tag, ...size), body]);
}

/** RFC 3709: a subject logo, given directly, with its SHA-256. */
function logotype(logo) {
  const sequence = (...parts) => der(0x30, ...parts);
  const algorithm = sequence(der(6, Buffer.from('608648016503040201', 'hex')));
  const hash = sequence(algorithm, der(4, createHash('sha256').update(logo).digest()));
  const uri = der(0x16, `data:image/svg+xml;base64,${gzipSync(logo).toString('base64')}`);
  const image = sequence(sequence(der(0x16, 'image/svg+xml'), sequence(hash), sequence(uri)));
  return sequence(der(0xa2, der(0xa0, sequence(image)))).toString('hex');
}

/** All authorities have one name and one key identifier, so only a signature tells them apart. */
export function authority() {
  const folder = scratch();
  writeFileSync(join(folder, 'empty.cnf'), '');
  function make(name, extensions, more = [], days = 36_500) {
    const options = `req -config empty.cnf -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days ${days}`;
    const files = ['-subj', `/CN=${name}`, '-keyout', `${name}.key`, '-out', `${name}.pem`];
    const added = extensions.flatMap((extension) => ['-addext', extension]);
    execFileSync('openssl', [...options.split(' '), ...files, ...added, ...more], {
      cwd: folder,
      stdio: 'pipe',
    });
    const [cert, key] = ['pem', 'key'].map((kind) => readFileSync(join(folder, `${name}.${kind}`), 'utf8'));
    return { cert, key };
  }
  const { cert: root } = make('root', ['basicConstraints=critical,CA:TRUE', 'subjectKeyIdentifier=01:02']);
  const issue = (name, extensions, days?) =>
    make(
      name,
      [`subjectAltName=DNS:${name}`, ...extensions],
      ['-CA', 'root.pem', '-CAkey', 'root.key'],
      days,
    );
  return {
    root,
    rootFile: join(folder, 'root.pem'),
    server: (name) => issue(name, []),
    mark: (name, logo, { purpose = '1.3.6.1.5.5.7.3.31', days = undefined } = {}) =>
      issue(name, [`extendedKeyUsage=${purpose}`, `1.3.6.1.5.5.7.1.12=DER:${logotype(logo)}`], days).cert,
  };
}
