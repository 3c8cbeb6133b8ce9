/** Postfix's lists of networks and domains, whose entries may be files and tables. */
import { existsSync } from 'node:fs';
import { readText } from '../../../base/text.js';
import { type Cidr, parseCidr } from '../../../base/net/ranges.js';
import { outputOf } from '../tool.js';
import { items } from './restrictions.js';

const MAX_DEPTH = 4;
/** Tables that are a text file, or are built from one of the same name. */
const TEXT_TABLE = /^(?:proxy:)?(?:cidr|hash|btree|lmdb|cdb|dbm|sdbm|texthash):(\/.*)/;

export const isTable = (entry: string): boolean => /^[a-z]\w*:/.test(entry) && !parseCidr(entry);

const linesOf = (file: string): string[] =>
  readText(file)
    .split('\n')
    .filter((line) => !/^\s*(#|$)/.test(line));

/** With the contents of each `/file` in its place. */
export function entriesOf(value: string, depth = 0): string[] {
  return (value.match(/(?:\{(?:[^{}]|\{[^{}]*\})*\}|[^\s,{}])+/g) ?? []).flatMap((entry) =>
    entry.startsWith('/') && depth < MAX_DEPTH
      ? entriesOf(linesOf(entry).join('\n').replace(/#.*/g, ''), depth + 1)
      : entry,
  );
}

/** Undefined for a table that cannot be listed. */
export function keysOf(table: string): string[] | undefined {
  const inline = /^(?:inline|cidr):\{(.*)\}$/s.exec(table)?.[1];
  if (inline !== undefined) return items(inline).map((pair) => /[^\s{=]+/.exec(pair)?.[0] ?? '');
  const file = TEXT_TABLE.exec(table)?.[1];
  if (file === undefined || !existsSync(file)) return undefined;
  return linesOf(file).flatMap((line) => /^(?!if\s|endif)\S+/.exec(line)?.[0] ?? []);
}

export interface Networks {
  /** The first that holds an address decides. */
  readonly blocks: readonly { readonly cidr: Cidr; readonly excluded: boolean }[];
  /** Host names, and tables that cannot be listed. */
  readonly unread: readonly string[];
}

export function networksOf(value: string): Networks {
  const blocks: Networks['blocks'][number][] = [];
  const unread: string[] = [];
  for (const written of entriesOf(value)) {
    const entry = written.replace(/^!/, '');
    const keys = entry.startsWith('static:') ? ['0.0.0.0/0', '::/0'] : isTable(entry) && keysOf(entry);
    for (const key of keys || [entry]) {
      const cidr = parseCidr(key);
      if (cidr) blocks.push({ cidr, excluded: entry !== written });
      else unread.push(key);
    }
  }
  return { blocks, unread };
}

export const overlaps = (a: Cidr, b: Cidr): boolean =>
  a.family === b.family && a.first <= b.last && b.first <= a.last;

export function holdsAddress({ blocks }: Networks, address: Cidr): boolean {
  return blocks.find(({ cidr }) => overlaps(cidr, address))?.excluded === false;
}

export async function listsDomain(value: string, domain: string, signal: AbortSignal): Promise<boolean> {
  for (const entry of entriesOf(value)) {
    const found = isTable(entry)
      ? await outputOf('postmap', ['-q', domain, entry], signal).catch(() => '')
      : entry.toLowerCase() === domain;
    if (found) return true;
  }
  return false;
}
