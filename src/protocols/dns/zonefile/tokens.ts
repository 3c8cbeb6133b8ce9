/** Cuts a zone file into entries: lines, or runs of lines joined by parentheses (RFC 1035 5.1). */
import { quote } from '../../../base/errors.js';

export interface Token {
  /** Without its quotes, and with its escapes still in it. */
  readonly text: string;
  readonly quoted: boolean;
}

export interface Entry {
  readonly line: number;
  /** An entry that starts with a blank has the owner of the one before. */
  readonly indented: boolean;
  readonly tokens: readonly Token[];
}

/** A mistake in the file. Whoever catches it knows the file, and the line if this does not. */
export class ZoneError extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

/** Four characters for each byte of the longest record, all escaped. */
const MAX_ENTRY_CHARACTERS = 4 * 0x10000;

export function* entriesOf(text: string): Generator<Entry> {
  let entry = { line: 0, indented: false, tokens: [] as Token[] };
  let [depth, size] = [0, 0];
  for (const [index, content] of text.split('\n').entries()) {
    const line = index + 1;
    if (depth === 0) [entry, size] = [{ line, indented: /^\s/.test(content), tokens: [] }, 0];
    if ((size += content.length) > MAX_ENTRY_CHARACTERS) {
      throw new ZoneError('the record is too long. Check its parentheses, or shorten it.', entry.line);
    }
    const pieces = content.matchAll(/;.*|"((?:[^"\\]|\\.)*)"|((?:[^\s"\\();]|\\.)+)|\S/gs);
    for (const [piece, quoted, word] of pieces) {
      if (quoted !== undefined) entry.tokens.push({ text: quoted, quoted: true });
      else if (word !== undefined) entry.tokens.push({ text: word, quoted: false });
      else if (piece === '(') depth++;
      else if (piece === ')' && depth > 0) depth--;
      else if (!piece.startsWith(';')) throw new ZoneError(strayProblem(piece), line);
    }
    if (depth === 0 && entry.tokens.length > 0) yield entry;
  }
  if (depth > 0) throw new ZoneError('a "(" is never closed. Add the ")".', entry.line);
}

function strayProblem(character: string): string {
  if (character === ')') return 'a ")" closes nothing. Remove it, or add the "(".';
  const mend = 'To go on in the next line, put several quoted strings in parentheses.';
  return `${character === '"' ? 'a quote is not closed in its line' : 'the line ends in a backslash'}. ${mend}`;
}

/** The tokens of an entry that are not read yet. */
export class Cursor {
  private index = 0;

  constructor(private readonly tokens: readonly Token[]) {}

  peek(): Token | undefined {
    return this.tokens[this.index];
  }

  /** `wanted` names what belongs here. */
  take(wanted: string): Token {
    const token = this.tokens[this.index++];
    if (!token) throw new ZoneError(`it ends where ${wanted} should follow. Add that.`);
    return token;
  }

  /** At least one token. */
  rest(wanted: string): Token[] {
    const tokens = [this.take(wanted), ...this.tokens.slice(this.index)];
    this.index = this.tokens.length;
    return tokens;
  }

  end(): void {
    const extra = this.peek();
    if (extra)
      throw new ZoneError(`${quote(extra.text)} is left over. Remove it. A comment starts with ";".`);
  }
}
