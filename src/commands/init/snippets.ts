/** The MTA lines that ship in postfix/ and sendmail/. */
import { fileURLToPath } from 'node:url';
import { readText } from '../../base/text.js';

export interface Snippet {
  readonly file: string;
  /** Without the comments. */
  readonly lines: readonly string[];
}

const shipped = (name: string): string => fileURLToPath(new URL(`../../../${name}`, import.meta.url));

/** As one word of a shell command. */
export function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export function snippet(name: 'postfix/milter.cf' | 'sendmail/mxfallback.mc'): Snippet {
  const file = shipped(name);
  const lines = readText(file).split('\n');
  return { file, lines: lines.filter((line) => !/^(#|dnl\b|\s*$)/.test(line)) };
}
