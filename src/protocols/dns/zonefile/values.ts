/** Single values of a zone file. Each function throws a ZoneError that says what to write instead. */
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { parseName } from '../../../base/net/name.js';
import { lowerCase, MAX_LABEL_BYTES, MAX_NAME_BYTES, MAX_TTL, ROOT, type Name } from '../protocol.js';
import { quote } from '../../../base/errors.js';
import { type Token, ZoneError } from './tokens.js';
import { decodeBase64 } from '../../../base/text.js';

export const MAX_STRING_BYTES = 255;
const UNITS: Readonly<Record<string, number>> = { w: 604_800, d: 86_400, h: 3600, m: 60, s: 1 };

export function notA(text: string, wanted: string): never {
  throw new ZoneError(`${quote(text)} is not ${wanted}`);
}

/** UTF-8, with `\X` and `\DDD` undone. */
export function bytesOf({ text, quoted }: Token): Buffer {
  if (text.includes('\ufffd')) notA(text, 'in UTF-8. Save the file as UTF-8, or write each byte as \\DDD.');
  if (/(?!\t)\p{Cc}/u.test(text)) notA(text, 'free of control characters. Remove them, or write \\DDD.');
  if (!quoted && /^[“”„]/.test(text)) notA(text, 'in straight quotes. Replace the curly ones with ".');
  const bytes = Buffer.from(text)
    .toString('latin1')
    .replace(/\\(\d{1,3}|.)/gs, (escape, body: string) => {
      if (!/\d/.test(body)) return body;
      if (body.length < 3 || Number(body) > 255) notA(escape, 'an escape. Use three digits, up to \\255.');
      return String.fromCharCode(Number(body));
    });
  return Buffer.from(bytes, 'latin1');
}

export function withLength(bytes: Buffer): Buffer {
  if (bytes.length > MAX_STRING_BYTES) notA(bytes.toString(), 'a string of up to 255 bytes. Shorten it.');
  return Buffer.concat([Buffer.of(bytes.length), bytes]);
}

function readLabel(text: string, name: string): string {
  const ascii = /\P{ASCII}/u.test(text) ? parseName(text) : text;
  if (ascii === undefined) {
    notA(name, 'a valid international name. Save the file as UTF-8, or write the xn-- form.');
  }
  const label = bytesOf({ text: ascii, quoted: false }).toString('latin1');
  if (label.length === 0 || label.length > MAX_LABEL_BYTES) {
    notA(name, 'a name. Give each part between dots 1 to 63 characters.');
  }
  return String.fromCharCode(label.length) + lowerCase(label);
}

/** A name without a final dot lies below `origin`. So does one that ends in `.@`, as GoDaddy writes it. */
export function readName(text: string, origin: Name): Name {
  if (text === '@') return origin;
  if (text === '.') return ROOT;
  const labels = [''];
  for (const [piece] of text.matchAll(/\\.|./gs)) {
    if ('.。．｡'.includes(piece)) labels.push('');
    else labels[labels.length - 1] += piece;
  }
  const absolute = labels.length > 1 && labels.at(-1) === '';
  if (absolute || labels.at(-1) === '@') labels.pop();
  const name = labels.map((label) => readLabel(label, text)).join('') + (absolute ? ROOT : origin);
  if (name.length > MAX_NAME_BYTES) notA(text, 'a name of up to 255 bytes. Shorten it.');
  return name as Name;
}

export function readNumber(text: string, most: number): number {
  return /^\d+$/.test(text) && Number(text) <= most
    ? Number(text)
    : notA(text, `a number from 0 to ${most}.`);
}

/** Seconds, written as `3600` or `1h30m`. */
export function readPeriod(text: string): number {
  let total = /^(\d+|(\d+[wdhms])+)$/i.test(text) ? 0 : Infinity;
  for (const [, amount, unit = 's'] of text.toLowerCase().matchAll(/(\d+)([wdhms])?/g)) {
    total += Number(amount) * UNITS[unit]!;
  }
  return total <= MAX_TTL ? total : notA(text, 'a time of up to 68 years. Write it like 3600, 1h30m or 2w.');
}

export function readAddress(text: string, family: 4 | 6): Buffer {
  if (isIP(text) !== family || text.includes('%')) notA(text, `an IPv${family} address.`);
  // ipaddr.js would take ::192.0.2.1 for ::ffff:192.0.2.1.
  return Buffer.from(ipaddr.parse(text.replace(/^::(?=\d+\.)/, '::0:')).toByteArray());
}

export function readHex(text: string): Buffer {
  const sound = text.length % 2 === 0 && /^[0-9a-f]+$/i.test(text);
  return sound ? Buffer.from(text, 'hex') : notA(text, 'hexadecimal, with two digits for each byte.');
}

export function readBase64(text: string): Buffer {
  return decodeBase64(text) ?? notA(text, 'base64. Check that it was copied whole.');
}
