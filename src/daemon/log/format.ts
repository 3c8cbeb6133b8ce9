/**
 * Log lines, as winston formats. Whatever a field holds, it stays one value on one line. winston's own
 * `simple` and `json` would let a sender's terminal controls through, and set no limit on a value.
 */
import { hostname } from 'node:os';
import winston from 'winston';
import { alphabetOf, type LineBuffer } from '../../base/line-buffer.js';
import type { Fields, Level } from '../../base/log.js';
import { FACILITIES, type LogSettings } from '../../config/sections/log.js';

/** Where a winston format leaves the finished line. */
export const MESSAGE = Symbol.for('message');

const MAX_VALUE = 1000;
const BARE = /^[!#-<>-[\]-~]+$/;
const IN_QUOTES = /^[ !#-[\]-~]*$/;
const QUOTABLE = alphabetOf(IN_QUOTES);
/** What JSON leaves alone but a terminal acts on: C1 controls, line separators, bidirectional marks. */
const UNSAFE = /[\u007f-\u009f\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;
const SEVERITY: Readonly<Record<Level, number>> = { error: 3, warn: 4, info: 6, debug: 7 };

export interface Entry extends winston.Logform.TransformableInfo {
  level: Level;
  message: string;
  fields?: Fields;
}

export interface Formatted extends Entry {
  [MESSAGE]: string;
}

function quoted(value: string): string {
  if (IN_QUOTES.test(value)) return `"${value}"`;
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(UNSAFE, escape);
}

/** `message key=value key="a quoted value"`, with long values cut. */
export function formatText(message: string, fields: Fields = {}): string {
  let line = message;
  for (const key in fields) {
    const value = fields[key];
    if (value === undefined) continue;
    if (typeof value !== 'string') line += ` ${key}=${value}`;
    else if (value.length > MAX_VALUE) line += ` ${key}=${quoted(`${value.slice(0, MAX_VALUE)}...`)}`;
    else line += ` ${key}=${BARE.test(value) ? value : quoted(value)}`;
  }
  return line;
}

/** Further members of a JSON object, each after a comma. */
function jsonMembers(fields: Fields = {}): string {
  let members = '';
  for (const key in fields) {
    const value = fields[key];
    if (value === undefined) continue;
    members += `,"${key}":${typeof value === 'string' ? quoted(value) : JSON.stringify(value)}`;
  }
  return members;
}

/** The same as bytes, for the journal, which has no use for a string. */
export function addJsonFields(line: LineBuffer, fields: Fields = {}): void {
  for (const key in fields) {
    const value = fields[key];
    if (value === undefined) continue;
    line.add(',"');
    line.add(key);
    line.add('":');
    if (typeof value !== 'string') line.add(JSON.stringify(value));
    else {
      line.add('"');
      if (!line.addIfIn(QUOTABLE, value)) line.add(quoted(value).slice(1, -1));
      line.add('"');
    }
  }
}

let stamp = { at: 0, text: '' };

/** winston's `timestamp` formats a date for each line, which costs as much as the rest of the line. */
function now(): string {
  const at = Date.now();
  if (at !== stamp.at) stamp = { at, text: new Date(at).toISOString() };
  return stamp.text;
}

const printf = (line: (entry: Entry) => string): winston.Logform.Format =>
  winston.format.printf((entry) => line(entry as Entry));

export const textFormat = printf(
  ({ level, message, fields }) => `${now()} ${level} ${formatText(message, fields)}`,
);

export const jsonFormat = printf(
  ({ level, message, fields }) =>
    `{"time":"${now()}"${jsonMembers({ level, message })}${jsonMembers(fields)}}`,
);

/** RFC 3164, which every syslog daemon reads. */
export function syslogFormat({ syslog, facility }: LogSettings): winston.Logform.Format {
  const origin = `${'path' in syslog ? '' : `${hostname()} `}mxfallback[${process.pid}]`;
  return printf(({ level, message, fields }) => {
    const [, month, day = '', , time] = new Date().toString().split(' ');
    const priority = FACILITIES[facility] * 8 + SEVERITY[level];
    return `<${priority}>${month} ${day.replace(/^0/, ' ')} ${time} ${origin}: ${formatText(message, fields)}`;
  });
}
