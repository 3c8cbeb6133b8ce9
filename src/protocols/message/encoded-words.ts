/** Encoded words (RFC 2047), as loosely as mail clients read them. */
import { TextDecoder } from 'node:util';

/** With no `?` inside a part, the search takes linear time. */
const WORD = /=\?([^?]*)\?([bq])\?([^?]*)\?=/gi;
/** The same wherever one starts, since two may share an `=`. */
const EVERY_WORD = new RegExp(`(?=(${WORD.source}))`, 'gi');
/** A word with no end. Python, for one, takes the rest of the field for its text. */
const OPEN_WORD = /=\?[^?]*\?[bq]\?=[^?]*$/i;

export function hasEncodedWord(text: string): boolean {
  return /=\?[^?]*\?[bq]\?/i.test(text);
}

/** Whether a reader that takes each encoded word whole would find quotes or comments elsewhere than the grammar. */
export function hidesDelimiter(text: string): boolean {
  const unpaired = (word: string): boolean =>
    /["()\\<>]/.test(word.replace(/\([^"()\\<>]*\)|"[^"()\\<>@]*"/g, ''));
  const words = [...text.matchAll(EVERY_WORD)].map(([, word]) => word);
  return [...words, OPEN_WORD.exec(text)?.[0]].some((word = '') => unpaired(word));
}

function decoderFor(charset: string): TextDecoder | undefined {
  try {
    return new TextDecoder(charset.split('*')[0]);
  } catch {
    return undefined;
  }
}

function decodeWord(charset: string, encoding: string, text: string): string {
  const unquoted = (): string =>
    text
      .replaceAll('_', ' ')
      .replace(/=([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const bytes = /b/i.test(encoding) ? Buffer.from(text, 'base64') : Buffer.from(unquoted(), 'latin1');
  // An unknown character set most likely agrees with ASCII.
  return decoderFor(charset)?.decode(bytes) ?? bytes.toString('latin1');
}

/** The words that decode to text with an `@`, or that may in a character set that we do not know. */
export function wordsWithAt(text: string): string[] {
  return [...text.matchAll(EVERY_WORD)].flatMap(([, word = '', charset = '']) =>
    !decoderFor(charset) || decodeWords(word).includes('@') ? [word] : [],
  );
}

export function decodeWords(text: string): string {
  return text
    .replace(/\?=\s+(?==\?)/g, '?=')
    .replace(WORD, (_, charset: string, encoding: string, body: string) =>
      decodeWord(charset, encoding, body),
    );
}
