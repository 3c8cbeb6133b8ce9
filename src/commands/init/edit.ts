/**
 * Adds MX hosts to the text of a configuration, and leaves every other byte as it is. No TOML library keeps
 * comments, so we try each place where an edit may belong, and keep the one that parses to the right settings.
 */
import { isDeepStrictEqual } from 'node:util';
import { parse } from 'smol-toml';
import type { MxHost } from '../../base/net/mx.js';
import { decodeText, encodingOf } from '../../base/text.js';
import { hostKeys, hostLine } from './template.js';

type Table = Record<string, unknown>;

export interface Growth {
  /** The hosts to put before and after the present ones. */
  readonly before: readonly MxHost[];
  readonly after: readonly MxHost[];
  /** Whether gate.backend goes from "none" to "nftables". */
  readonly startsGate: boolean;
}

/** Keys are read in any letter case. */
const keyIn = (table: Table, name: string): string =>
  Object.keys(table).find((key) => key.trim().toLowerCase() === name) ?? name;

/** Each text that results from rewriting one match. */
function* rewrites(text: string, pattern: RegExp, rewrite: (found: string) => string): Generator<string> {
  for (const { 0: found, index } of text.matchAll(pattern))
    yield text.slice(0, index) + rewrite(found) + text.slice(index + found.length);
}

function* withHost(text: string, host: MxHost, key: string, atStart: boolean): Generator<string> {
  const end = text.includes('\r\n') ? '\r\n' : '\n';
  const table = [`[[${key}]]`, ...hostKeys(host), ''].join(end);
  if (atStart) {
    const line = `${end}  ${hostLine(host)},`;
    yield* rewrites(text, /=[^[\n]*\[(?:[ \t]*#[^\r\n]*)?/g, (found) => found + line);
    // Above any comment on the first table.
    yield* rewrites(text, /^(?:#.*\r?\n)*[ \t]*\[\[/gm, (found) => table + end + found);
    return;
  }
  const line = `${end}  ${hostLine(host)}`;
  yield* rewrites(text, /\}[ \t]*,(?:[ \t]*#[^\r\n]*)?/g, (found) => `${found}${line},`);
  yield* rewrites(text, /\}(?:[ \t]*#[^\r\n]*)?/g, (found) => `},${found.slice(1)}${line}`);
  yield text + end + table;
}

/** One character for each byte or each half of UTF-16, so that a comment in any code page comes back whole. */
function codecOf(bytes: Buffer): { text: string; encode: (text: string) => Buffer } {
  const encoding = encodingOf(bytes);
  const turn = (buffer: Buffer): Buffer => (encoding === 'utf-16be' ? Buffer.from(buffer).swap16() : buffer);
  const units = encoding === 'utf-8' ? 'latin1' : 'utf16le';
  return { text: turn(bytes).toString(units), encode: (text) => turn(Buffer.from(text, units)) };
}

/** `bytes` are a valid configuration. Undefined if no edit gives the right settings. */
export function grow(bytes: Buffer, { before, after, startsGate }: Growth): Buffer | undefined {
  const { text: original, encode } = codecOf(bytes);
  const settingsOf = (text: string): Table => structuredClone(parse(decodeText(encode(text))));
  const wanted = settingsOf(original);
  const isRight = (text: string): boolean => {
    try {
      return isDeepStrictEqual(settingsOf(text), wanted);
    } catch {
      return false;
    }
  };
  let text = original;
  const choose = (candidates: Iterable<string>): boolean => {
    for (text of candidates) if (isRight(text)) return true;
    return false;
  };

  const key = keyIn(wanted, 'mx');
  const hosts = wanted[key];
  if (!Array.isArray(hosts)) return undefined;
  for (const host of [...before.toReversed(), ...after]) {
    const atStart = before.includes(host);
    const entry = { name: host.name, addresses: host.addresses.map((each) => each.text) };
    hosts.splice(atStart ? 0 : hosts.length, 0, entry);
    if (!choose(withHost(text, host, key, atStart))) return undefined;
  }
  if (startsGate) {
    const gate = wanted[keyIn(wanted, 'gate')] as Table;
    gate[keyIn(gate, 'backend')] = 'nftables';
    if (!choose(rewrites(text, /(["']) *none *\1/gi, () => '"nftables"'))) return undefined;
  }
  return encode(text);
}
