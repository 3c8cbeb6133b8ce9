/** The one place that reads a file written by a person, in whatever form their editor saved it. */
import { readFileSync, statSync } from 'node:fs';
import { codeOf, ConfigError, messageOf } from './errors.js';

const MAX_BYTES = 64 * 1024 * 1024;

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file. Check the path.',
  EACCES: 'this user may not read it. Check its owner and mode.',
  EISDIR: 'it is a directory. Name a file.',
};

export function encodingOf(bytes: Buffer): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';
  // Without a byte-order mark, UTF-16 shows in the zero half of its first ASCII character.
  const zero = bytes.subarray(0, 256).indexOf(0);
  if (zero < 0 || bytes.length % 2 === 1) return 'utf-8';
  return zero % 2 === 1 ? 'utf-16le' : 'utf-16be';
}

/** Bytes of a legacy code page become U+FFFD: harmless in a comment, and an error in any name. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r\n?/g, '\n')
    .replace(/[\ufeff\u200b]/g, '')
    .replace(/[\u00a0\u202f\u3000]/g, ' ');
}

export function readText(path: string): string {
  try {
    if (statSync(path).size > MAX_BYTES) throw new Error('it is larger than 64 MiB. Split it.');
    return decodeText(readFileSync(path));
  } catch (error) {
    throw new ConfigError(`${path}: cannot be read: ${CAUSES[codeOf(error) ?? ''] ?? messageOf(error)}`);
  }
}

/** Base64 with its padding, as every name server wants it. */
export function decodeBase64(text: string): Buffer | undefined {
  const sound = text.length % 4 === 0 && /^[A-Za-z0-9+/]+={0,2}$/.test(text);
  return sound ? Buffer.from(text, 'base64') : undefined;
}
