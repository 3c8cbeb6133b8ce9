/** Reads a zone file (RFC 1035 5) as BIND does, into records. Whether they make a zone is not checked here. */
import { dirname, resolve } from 'node:path';
import { readText } from '../../../base/text.js';
import { ConfigError, messageOf } from '../../../base/errors.js';
import { MAX_TTL, TYPE, type Name } from '../protocol.js';
import { generate } from './generate.js';
import { Problems } from './problems.js';
import { Cursor, entriesOf, type Entry, ZoneError } from './tokens.js';
import { readData, readType } from './types.js';
import { bytesOf, notA, readName, readPeriod } from './values.js';

export interface FileRecord {
  readonly owner: Name;
  readonly type: number;
  readonly ttl: number;
  readonly data: Buffer;
  /** `FILE:LINE`. */
  readonly where: string;
  /** The owner as the line has it, if it has one. */
  readonly written?: string | undefined;
}

/** What an included file cannot change for the file that includes it. */
interface Scope {
  readonly files: readonly string[];
  origin: Name;
  owner: Name | undefined;
}

const MAX_RECORDS = 250_000;
const MAX_DATA_BYTES = 64 * 1024 * 1024;
const MAX_INCLUDES = 256;

/** Throws a ConfigError that names each mistake's file and line. */
export function parseZoneFile(path: string, apex: Name): FileRecord[] {
  const records: FileRecord[] = [];
  const problems = new Problems();
  let defaultTtl: number | undefined;
  let lastTtl: number | undefined;
  let [includes, dataBytes] = [0, 0];

  function readRecord(cursor: Cursor, owner: Name, origin: Name, where: string, written?: string): void {
    let ttl: number | undefined;
    let word: string;
    for (;;) {
      word = cursor.take('a record type').text;
      if (ttl === undefined && /^\d/.test(word)) ttl = lastTtl = readPeriod(word);
      else if (/^(CH|HS|CS|CLASS(?!1$)\d+)$/i.test(word)) notA(word, 'a class that is served. Use IN.');
      // Windows DNS writes the age of a dynamic record among these.
      else if (!/^(IN|CLASS1|\[AGE:\d+\])$/i.test(word)) break;
    }
    const type = readType(word);
    const data = readData(type, cursor, origin);
    ttl ??= defaultTtl ?? lastTtl;
    // Files older than $TTL give the default as the SOA's last field (RFC 2308 4).
    if (type === TYPE.SOA) ttl ??= defaultTtl = Math.min(data.readUInt32BE(data.length - 4), MAX_TTL);
    if (ttl === undefined) throw new ZoneError('the record has no TTL. Put a line such as $TTL 1h above it.');
    if (
      records.push({ owner, type, ttl, data, where, written }) > MAX_RECORDS ||
      (dataBytes += data.length) > MAX_DATA_BYTES
    ) {
      throw new ConfigError(
        `${where}: the zone passes ${MAX_RECORDS} records or 64 MiB. Keep it on your own server, and push the MX set.`,
      );
    }
  }

  function include(cursor: Cursor, scope: Scope): void {
    const file = resolve(dirname(path), bytesOf(cursor.take('a file')).toString());
    const origin = cursor.peek() ? readName(cursor.take('an origin').text, scope.origin) : scope.origin;
    cursor.end();
    if (scope.files.includes(file)) throw new ZoneError(`${file} includes itself. Remove this line.`);
    if (++includes > MAX_INCLUDES)
      throw new ZoneError(`more than ${MAX_INCLUDES} files are included. Join some.`);
    let text: string;
    try {
      text = readText(file);
    } catch (error) {
      throw new ZoneError(messageOf(error));
    }
    readFile(text, { files: [...scope.files, file], origin, owner: scope.owner });
  }

  function readDirective(cursor: Cursor, scope: Scope, where: string): void {
    const { text } = cursor.take('a directive');
    switch (text.toUpperCase()) {
      case '$ORIGIN':
        scope.origin = readName(cursor.take('a name').text, scope.origin);
        return cursor.end();
      case '$TTL':
        defaultTtl = readPeriod(cursor.take('a time').text);
        return cursor.end();
      case '$INCLUDE':
        return include(cursor, scope);
      case '$GENERATE':
        for (const tokens of generate(cursor)) {
          const record = new Cursor(tokens);
          readRecord(record, readName(record.take('a name').text, scope.origin), scope.origin, where);
        }
        return;
      default:
        notA(text, 'a directive. Use $ORIGIN, $TTL, $INCLUDE or $GENERATE.');
    }
  }

  function readEntry({ indented, tokens }: Entry, scope: Scope, where: string): void {
    const cursor = new Cursor(tokens);
    const first = tokens[0]!.text;
    if (first.startsWith('$')) return readDirective(cursor, scope, where);
    if (/^(#|\/\/)/.test(first)) notA(first, 'a name. Start a comment with ";".');
    if (!indented) scope.owner = readName(cursor.take('a name').text, scope.origin);
    if (!scope.owner)
      throw new ZoneError('the first record has no name. Put one, or @, in the first column.');
    readRecord(cursor, scope.owner, scope.origin, where, indented ? undefined : first);
  }

  function readFile(text: string, scope: Scope): void {
    const file = scope.files.at(-1)!;
    try {
      for (const entry of entriesOf(text)) {
        const where = `${file}:${entry.line}`;
        try {
          readEntry(entry, scope, where);
        } catch (error) {
          if (!(error instanceof ZoneError)) throw error;
          problems.add(where, error.message);
        }
      }
    } catch (error) {
      // Past a broken quote or parenthesis, nobody can tell where the next record starts.
      if (!(error instanceof ZoneError)) throw error;
      problems.add(`${file}:${error.line}`, error.message);
    }
  }

  readFile(readText(path), { files: [path], origin: apex, owner: undefined });
  problems.throwIfAny();
  return records;
}
