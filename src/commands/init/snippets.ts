/** The MTA lines that ship in postfix/ and sendmail/. */
import { fileURLToPath } from 'node:url';
import { readText } from '../../base/text.js';

const shipped = (name: string): string => fileURLToPath(new URL(`../../../${name}`, import.meta.url));

/** As one word of a shell command. */
export function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** Without the comments. */
export function snippetLines(name: 'postfix/milter.cf' | 'sendmail/mxfallback.mc'): string[] {
  return readText(shipped(name))
    .split('\n')
    .filter((line) => !/^(#|dnl\b|\s*$)/.test(line));
}
