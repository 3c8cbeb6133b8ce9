/** Reads the operator's allowlist and denylist. If one file is refused, all are. */
import { readText } from '../../base/text.js';
import { ConfigError } from '../../base/errors.js';
import { parseName } from '../../base/net/name.js';
import type { Block } from '../../base/net/ranges.js';
import { dropOutranked } from './blocks.js';
import { addressEntry, type NameEntry, type Side } from './entry.js';
import { type ListFile, parseList } from './parse.js';
import type { ListSettings } from '../../config/sections/lists.js';

export interface Lists {
  /** No two are equal, and the most specific one decides. */
  readonly blocks: readonly Block<Side>[];
  /** The name must be forward-confirmed: anyone can write any name in a PTR record. */
  byName(name: string): Side | undefined;
  /** What the operator should be told about the files. It includes the warnings. */
  readonly notes: string[];
  /** The lines that were skipped. */
  readonly warnings: string[];
}

/** The longest match wins, then allow. A regular expression counts as matching the whole name. */
export function nameMatcher(entries: readonly NameEntry[]): Lists['byName'] {
  const domains = new Map<string, Side>();
  for (const entry of entries) {
    if ('domain' in entry && domains.get(entry.domain) !== 'allow') domains.set(entry.domain, entry.side);
  }
  if (entries.length === 0) return () => undefined;
  const patterns = entries.filter((entry) => 'pattern' in entry);
  return (written) => {
    const name = parseName(written);
    // Postfix calls a client without a confirmed name "unknown".
    if (!name || name === 'unknown') return undefined;
    for (const side of ['allow', 'deny'] as const) {
      if (domains.get(name) === side) return side;
      if (patterns.some((entry) => entry.side === side && entry.pattern.matcher(name).find())) return side;
    }
    for (let dot = name.indexOf('.'); dot >= 0; dot = name.indexOf('.', dot + 1)) {
      const side = domains.get(name.slice(dot + 1));
      if (side) return side;
    }
    return undefined;
  };
}

/** Throws a ConfigError that names the file and line of each problem. */
export function loadLists(config: {
  readonly allowlist: ListSettings;
  readonly denylist: ListSettings;
  readonly evidence?: object;
}): Lists {
  const sources: Pick<ListFile, 'addresses' | 'names'>[] = [];
  const notes: string[] = [];
  const warnings: string[] = [];
  const problems: string[] = [];
  for (const side of ['allow', 'deny'] as const) {
    const { addresses, files } = config[`${side}list`];
    sources.push({ addresses: addresses.map((cidr) => addressEntry(cidr, side)), names: [] });
    for (const file of new Set(files)) {
      try {
        const list = parseList(readText(file), side, file);
        sources.push(list);
        warnings.push(...list.warnings);
        const count = list.names.length;
        const entries = count === 1 ? 'entry applies' : 'entries apply';
        if (count > 0 && !config.evidence)
          notes.push(`${file}: ${count} name ${entries} at the SMTP stage only`);
        else if (list.addresses.length === 0) notes.push(`${file}: lists nothing`);
      } catch (error) {
        if (!(error instanceof ConfigError)) throw error;
        problems.push(error.message);
      }
    }
  }
  if (problems.length > 0) throw new ConfigError(problems.join('\n'));
  return {
    blocks: dropOutranked(sources.flatMap(({ addresses }) => addresses)).map(({ cidr, side }) => [
      cidr,
      side,
    ]),
    byName: nameMatcher(sources.flatMap(({ names }) => names)),
    notes: [...warnings, ...notes],
    warnings,
  };
}
