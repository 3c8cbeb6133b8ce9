/** BIND's `$GENERATE START-STOP[/STEP] OWNER [TTL] [CLASS] TYPE DATA`. */
import { type Cursor, entriesOf, type Token } from './tokens.js';
import { notA } from './values.js';

const RADIX: Readonly<Record<string, number>> = { d: 10, o: 8, x: 16, X: 16 };
const MAX_STEPS = 65_536;

function substitute(text: string, counter: number): string {
  return text.replace(/\\.|\$\$|\$(\{[^}]*\}?)?/g, (piece, modifier: string = '{0}') => {
    if (piece.startsWith('\\')) return piece;
    if (piece === '$$') return '$';
    const [, offset, width = 0, base = 'd'] =
      /^\{([+-]?\d{1,9})(?:,(\d{1,2})(?:,([doxX]))?)?\}$/.exec(modifier) ?? [];
    const number = counter + Number(offset);
    if (!(number >= 0))
      notA(piece, 'a usable ${OFFSET,WIDTH,BASE}. Use the base d, o, x or X, and stay above -1.');
    const digits = number.toString(RADIX[base]).padStart(Number(width), '0');
    return base === 'X' ? digits.toUpperCase() : digits;
  });
}

/** The tokens of each record, from its owner on. */
export function* generate(cursor: Cursor): Generator<Token[]> {
  const range = cursor.take('a range').text;
  const [, from, to, by = 1] = /^(\d{1,9})-(\d{1,9})(?:\/(\d{1,9}))?$/.exec(range) ?? [];
  const [start, stop, step] = [Number(from), Number(to), Number(by)];
  if (!(start <= stop && (stop - start) / step < MAX_STEPS)) {
    notA(range, `a range of up to ${MAX_STEPS} steps. Write it like 1-20 or 0-30/2.`);
  }
  const pattern = cursor.rest('a record');
  // Data of several words stands in quotes, which are not part of it.
  if (pattern.at(-1)!.quoted) {
    const data = pattern.pop()!.text.replaceAll('\\"', '"');
    for (const { tokens } of entriesOf(data)) for (const token of tokens) pattern.push(token);
  }
  for (let counter = start; counter <= stop; counter += step) {
    yield pattern.map((token) => ({ ...token, text: substitute(token.text, counter) }));
  }
}
