/** The parameters of an SVCB or HTTPS record (RFC 9460). */
import { words } from '../protocol.js';
import { type Cursor, ZoneError } from './tokens.js';
import { bytesOf, notA, readAddress, readBase64, readNumber, withLength } from './values.js';

/** Each at the index of its number. */
const KEYS = [
  'mandatory',
  'alpn',
  'no-default-alpn',
  'port',
  'ipv4hint',
  'ech',
  'ipv6hint',
  'dohpath',
  'ohttp',
];
const [MANDATORY, ALPN, NO_DEFAULT_ALPN] = [0, 1, 2];

function keyNumber(name: string): number {
  if (/^key\d+$/.test(name)) return readNumber(name.slice('key'.length), 0xffff);
  return KEYS.includes(name)
    ? KEYS.indexOf(name)
    : notA(name, `a parameter. Use ${KEYS.join(', ')} or keyN.`);
}

/** A backslash that is left after the file's own escapes protects a comma (RFC 9460 A.1). */
function items(value: string): string[] {
  if (!/^(?:[^,\\]|\\.)+(?:,(?:[^,\\]|\\.)+)*$/s.test(value)) notA(value, 'a list. Write it like h2,h3.');
  return [...value.matchAll(/(?:[^,\\]|\\.)+/gs)].map(([item]) => item.replace(/\\(.)/gs, '$1'));
}

function encodeValue(name: string, value: string): Buffer {
  switch (name) {
    case 'mandatory':
      return words(...[...new Set(items(value.toLowerCase()).map(keyNumber))].sort((a, b) => a - b));
    case 'alpn':
      return Buffer.concat(items(value).map((item) => withLength(Buffer.from(item, 'latin1'))));
    case 'no-default-alpn':
    case 'ohttp':
      return value === '' ? Buffer.alloc(0) : notA(value, `allowed: ${name} takes no value. Remove it.`);
    case 'port':
      return words(readNumber(value, 0xffff));
    case 'ipv4hint':
    case 'ipv6hint':
      return Buffer.concat(items(value).map((item) => readAddress(item, name === 'ipv4hint' ? 4 : 6)));
    case 'ech':
      return readBase64(value);
    default:
      return Buffer.from(value, 'latin1');
  }
}

export function readParameters(cursor: Cursor): Buffer {
  const values = new Map<number, Buffer>();
  while (cursor.peek()) {
    const { text } = cursor.take('a parameter');
    const [, written = '', inline = ''] = /^([^=]*)=?(.*)$/s.exec(text)!;
    const quoted = text === `${written}=` && cursor.peek()?.quoted;
    const value = bytesOf(quoted ? cursor.take('a value') : { text: inline, quoted: false });
    const name = written.toLowerCase();
    if (values.has(keyNumber(name))) throw new ZoneError(`${name} is given twice. Remove one.`);
    values.set(keyNumber(name), encodeValue(name, value.toString('latin1')));
  }
  // A secondary that finds these wrong rejects the whole zone.
  const mandatory = values.get(MANDATORY) ?? Buffer.alloc(0);
  for (let offset = 0; offset + 2 <= mandatory.length; offset += 2) {
    const key = mandatory.readUInt16BE(offset);
    if (key !== MANDATORY && values.has(key)) continue;
    throw new ZoneError('mandatory lists itself, or a parameter that is absent. Remove that from the list.');
  }
  if (values.has(NO_DEFAULT_ALPN) && !values.has(ALPN))
    throw new ZoneError('no-default-alpn needs alpn. Add it.');
  const sorted = [...values].sort(([a], [b]) => a - b);
  return Buffer.concat(sorted.flatMap(([key, value]) => [words(key, value.length), value]));
}

/** Where parameters in wire form end, or Infinity if they are out of order. */
export function skipParameters(data: Buffer, offset: number): number {
  for (let last = -1; offset + 4 <= data.length; offset += 4 + data.readUInt16BE(offset + 2)) {
    if (data.readUInt16BE(offset) <= last) return Infinity;
    last = data.readUInt16BE(offset);
  }
  return offset;
}
