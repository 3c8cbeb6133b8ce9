/** The kinds of field that record data is made of. */
import { lowerCase, MAX_LABEL_BYTES, MAX_NAME_BYTES, type Name } from '../protocol.js';
import { readLoc } from './loc.js';
import { ALGORITHMS, CERTIFICATE_TYPES } from './mnemonics.js';
import { readParameters, skipParameters } from './svcb.js';
import type { Cursor } from './tokens.js';
import * as value from './values.js';
import { refuseProviderAddress } from './provider-words.js';

export interface Field {
  /** From text to wire form. */
  read(cursor: Cursor, origin: Name): Buffer;
  /** For data that was given in hexadecimal: the offset after the field, or one past the data if it is broken. */
  skip(data: Buffer, offset: number): number;
}

function fixed(bytes: number, wanted: string, encode: (text: string) => Buffer): Field {
  return { read: (cursor) => encode(cursor.take(wanted).text), skip: (_, offset) => offset + bytes };
}

function unsigned(bytes: number, read = (text: string) => value.readNumber(text, 256 ** bytes - 1)): Field {
  return fixed(bytes, 'a number', (text) => {
    const data = Buffer.alloc(bytes);
    data.writeUIntBE(read(text), 0, bytes);
    return data;
  });
}

/** A number that may be written as a word. */
function named(bytes: number, names: Readonly<Record<string, number>>): Field {
  return unsigned(bytes, (text) => {
    if (/^\d/.test(text)) return value.readNumber(text, 256 ** bytes - 1);
    return (
      names[text.toUpperCase()] ?? value.notA(text, 'a number, or a known name for one. Write the number.')
    );
  });
}

/** All that is left, in which blanks mean nothing. */
function blob(wanted: string, decode: (text: string) => Buffer): Field {
  return {
    read: (cursor) => decode(cursor.rest(wanted).reduce((all, { text }) => all + text, '')),
    skip: (data, offset) => Math.max(data.length, offset + 1),
  };
}

export const [u8, u16, u32] = [unsigned(1), unsigned(2), unsigned(4)];
export const period = unsigned(4, value.readPeriod);
export const ipv4 = fixed(4, 'an address', (text) => {
  refuseProviderAddress(text);
  return value.readAddress(text, 4);
});
export const ipv6 = fixed(16, 'an address', (text) => value.readAddress(text, 6));
export const hex = blob('hexadecimal data', value.readHex);
export const base64 = blob('base64 data', value.readBase64);
export const location: Field = { read: readLoc, skip: (_, offset) => offset + 16 };
export const parameters: Field = { read: readParameters, skip: skipParameters };
export const certificateType = named(2, CERTIFICATE_TYPES);
export const algorithm = named(1, ALGORITHMS);

export function eui(bytes: number): Field {
  const form = new RegExp(`^[0-9a-f]{2}(-[0-9a-f]{2}){${bytes - 1}}$`, 'i');
  return fixed(bytes, 'an address', (text) =>
    form.test(text)
      ? value.readHex(text.replaceAll('-', ''))
      : value.notA(text, `${bytes} bytes in hexadecimal, joined by hyphens.`),
  );
}

/** A kind of digest, then the digest. Secondaries reject a zone in which one has the wrong length. */
export function digest(
  lengths: Readonly<Record<number, number>>,
  names: Readonly<Record<string, number>> = {},
): Field {
  const kind = named(1, names);
  const fits = (data: Buffer): boolean =>
    data.length > 1 && (lengths[data[0]!] ?? data.length - 1) === data.length - 1;
  return {
    read(cursor, origin) {
      const data = Buffer.concat([kind.read(cursor, origin), hex.read(cursor, origin)]);
      if (fits(data)) return data;
      return value.notA(data.toString('hex', 1), `a digest of ${lengths[data[0]!]} bytes. Copy it whole.`);
    },
    skip: (data, offset) => (fits(data.subarray(offset)) ? data.length : Infinity),
  };
}

export const name: Field = {
  read: (cursor, origin) => Buffer.from(value.readName(cursor.take('a name').text, origin), 'latin1'),
  /** Also puts the name in lower case, in which zones keep and compare names. */
  skip(data, start) {
    let end = start;
    for (let label = data[end]; label !== 0; label = data[(end += label + 1)]) {
      if (label === undefined || label > MAX_LABEL_BYTES) return Infinity;
    }
    data.write(lowerCase(data.toString('latin1', start, end)), start, 'latin1');
    return end - start < MAX_NAME_BYTES ? end + 1 : Infinity;
  },
};

export const string: Field = {
  read: (cursor) => value.withLength(value.bytesOf(cursor.take('a string'))),
  skip: (data, offset) => offset + 1 + (data[offset] ?? 0),
};

export const tag: Field = {
  ...string,
  read(cursor) {
    const { text } = cursor.take('a tag');
    return /^[a-z\d]+$/i.test(text)
      ? value.withLength(Buffer.from(text))
      : value.notA(text, 'a tag, such as issue.');
  },
};

/** One string with no length before it. */
export const lastString: Field = {
  read: (cursor) => value.bytesOf(cursor.take('a string')),
  skip: (data, offset) => Math.max(data.length, offset),
};

/** A string that is too long is cut into several, which SPF and DKIM join again. */
export const strings: Field = {
  read: (cursor) =>
    Buffer.concat(
      cursor.rest('a string').flatMap((token) => {
        const [bytes, most] = [value.bytesOf(token), value.MAX_STRING_BYTES];
        return Array.from({ length: Math.ceil(bytes.length / most) || 1 }, (_, index) =>
          value.withLength(bytes.subarray(index * most, (index + 1) * most)),
        );
      }),
    ),
  skip(data, offset) {
    do offset = string.skip(data, offset);
    while (offset < data.length);
    return offset;
  },
};
