/** Log lines. Whatever a field holds, it stays one value on one line. */
import { alphabetOf, LineBuffer } from '../../base/line-buffer.js';
import type { Fields } from '../../base/log.js';

const MAX_VALUE = 1000;
const BARE = alphabetOf(/[!#-<>-[\]-~]/);
const IN_QUOTES = alphabetOf(/[ !#-[\]-~]/);
/** What JSON leaves alone but a terminal acts on: C1 controls, line separators, bidirectional marks. */
const UNSAFE = /[\u007f-\u009f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

function addQuoted(line: LineBuffer, value: string): void {
  line.add('"');
  if (!line.addIfIn(IN_QUOTES, value)) {
    const escaped = JSON.stringify(value).slice(1, -1);
    line.add(escaped.replace(UNSAFE, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`));
  }
  line.add('"');
}

/** ` key=value key="a quoted value"`, with long values cut. */
export function addTextFields(line: LineBuffer, fields: Fields = {}): void {
  for (const key in fields) {
    const value = fields[key];
    if (value === undefined) continue;
    line.add(' ');
    line.add(key);
    line.add('=');
    if (typeof value !== 'string') line.add(`${value}`);
    else if (value.length > MAX_VALUE) addQuoted(line, `${value.slice(0, MAX_VALUE)}...`);
    else if (value === '' || !line.addIfIn(BARE, value)) addQuoted(line, value);
  }
}

/** Further members of a JSON object, each after a comma. */
export function addJsonFields(line: LineBuffer, fields: Fields = {}): void {
  for (const key in fields) {
    const value = fields[key];
    if (value === undefined) continue;
    line.add(',"');
    line.add(key);
    line.add('":');
    if (typeof value === 'string') addQuoted(line, value);
    else line.add(typeof value === 'number' && !Number.isFinite(value) ? 'null' : `${value}`);
  }
}

const scratch = new LineBuffer();

export function formatText(message: string, fields?: Fields): string {
  addTextFields(scratch, fields);
  return message + Buffer.concat(scratch.take()).toString();
}
