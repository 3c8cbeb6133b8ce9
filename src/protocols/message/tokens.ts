/** Splits a structured header field into the tokens of RFC 5322 3.2, in time linear in its length. */

/** `obsolete` is RFC 5322 section 4. `tolerated` is in no grammar, but common and clear. */
export type Form = 'strict' | 'obsolete' | 'tolerated';

export interface Token {
  readonly kind: 'atom' | 'quoted' | 'literal' | '<' | '>' | '@' | ',' | ';' | ':' | '.';
  /** As written, with its quotes or brackets. */
  readonly text: string;
  /** White space or a comment comes before it. */
  readonly spaced: boolean;
}

export const MAX_FIELD_CHARACTERS = 16 * 1024;
export const MAX_COMMENT_DEPTH = 16;

/** Says why a field cannot be read. The message holds none of the field's text. */
export class Unreadable extends Error {}

/** RFC 6532 3.2 adds all that is not ASCII. */
const ATOM = /[\w!#$%&'*+/=?^`{|}~\u0080-\uffff-]+/y;
const QUOTED = /"(?:[^"\\]|\\[^])*"/y;
const LITERAL = /\[(?:[^[\]\\]|\\[^])*\]/y;
const SPECIAL = /[<>@,;:.]/y;
const PATTERNS = [
  ['atom', ATOM],
  ['quoted', QUOTED],
  ['literal', LITERAL],
  [undefined, SPECIAL],
] as const;
/** obs-NO-WS-CTL. Outside comments, quotes and brackets, no token takes one. */
const CONTROL = /[^\t -~\u0080-\uffff]/;

/** The offset after the comment that opens at `start`, or undefined if it is open or too deep. */
export function commentEnd(text: string, start: number, maxDepth = MAX_COMMENT_DEPTH): number | undefined {
  for (let at = start, depth = 0; at < text.length && depth <= maxDepth; at++) {
    if (text[at] === '\\') at++;
    else if (text[at] === '(') depth++;
    else if (text[at] === ')' && --depth === 0) return at + 1;
  }
  return undefined;
}

function tokenAt(text: string, at: number, spaced: boolean): Token {
  for (const [kind, pattern] of PATTERNS) {
    pattern.lastIndex = at;
    const [found] = pattern.exec(text) ?? [];
    if (found) return { kind: kind ?? (found as Token['kind']), text: found, spaced };
  }
  throw new Unreadable('a stray character or an open quote');
}

/** `value` is what follows the colon, folded or not. Throws `Unreadable`. */
export function tokenize(value: string): { tokens: Token[]; form: Form } {
  if (value.length > MAX_FIELD_CHARACTERS) throw new Unreadable('too long');
  const text = value.replace(/\r?\n(?=[ \t]|$)/g, '');
  // Readers differ on whether these end the field.
  if (/[\0\r\n]/.test(text)) throw new Unreadable('a NUL or a bare line break');

  const tokens: Token[] = [];
  for (let at = 0, spaced = false; at < text.length;) {
    if (' \t('.includes(text.charAt(at))) {
      const end = text[at] === '(' ? commentEnd(text, at) : at + 1;
      if (end === undefined) throw new Unreadable('a comment is open or nested too deeply');
      [at, spaced] = [end, true];
    } else {
      const token = tokenAt(text, at, spaced);
      tokens.push(token);
      [at, spaced] = [at + token.text.length, false];
    }
  }
  // Decoding leaves U+FFFD for bytes that are not UTF-8.
  if (text.includes('\ufffd')) return { tokens, form: 'tolerated' };
  return { tokens, form: CONTROL.test(text) || /\n[ \t]+\r?\n/.test(value) ? 'obsolete' : 'strict' };
}
