/** How postgrey is run on this host: by its process if there is one, and else by its service's defaults file. */
import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { findUser } from '../../base/accounts.js';
import { ConfigError, quote } from '../../base/errors.js';
import { readText } from '../../base/text.js';
import type { Lookup } from '../../smtp/stages/postgrey/keys.js';
import { findTool } from '../doctor/tool.js';

const DEFAULTS_FILES = ['/etc/default/postgrey', '/etc/sysconfig/postgrey'];
/** Any user can name a process postgrey, so only system accounts are believed. */
const FIRST_HUMAN_UID = 1000;
const DAY = 86_400;

export interface PostgreyOptions {
  readonly dbdir: string;
  readonly lookup: Lookup;
  /** In seconds. */
  readonly delay: number;
  readonly maxAge: number;
  /** The passes after which a client skips the greylist. With 0, none does. */
  readonly autoWhitelist: number;
  readonly clientFiles: readonly string[];
  readonly recipientFiles: readonly string[];
}

export interface Found {
  readonly source: string;
  readonly words: readonly string[];
}

const wordsOf = (line: string): string[] =>
  (line.match(/(?:[^\s"']|"[^"]*"|'[^']*')+/g) ?? []).map((word) => word.replace(/["']/g, ''));

function processes(): Found[] {
  const own = findUser('postgrey')?.uid;
  return readdirSync('/proc').flatMap((pid) => {
    try {
      if (!/^\d+$/.test(pid)) return [];
      // postgrey rewrites its command line as one string.
      const [name = '', ...words] = readFileSync(`/proc/${pid}/cmdline`, 'utf8').split(/[\0 ]+/);
      if (basename(name) !== 'postgrey') return [];
      const uid = Number(/^Uid:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
      return uid < FIRST_HUMAN_UID || uid === own ? { source: `process ${pid}`, words } : [];
    } catch {
      // It has just ended.
      return [];
    }
  });
}

/** The words of the shell variables that hold options. The last assignment counts, and may use earlier ones. */
export function wordsInDefaults(text: string): string[] {
  const values = new Map<string, string>();
  const assignment = /^[ \t]*(?:export[ \t]+)?(\w+)=((?:[^\s"']|"[^"]*"|'[^']*')*)/gm;
  for (const [, name = '', value = ''] of text.replace(/\\\n/g, '').matchAll(assignment)) {
    const bare = value.replace(/^(["'])(.*)\1$/s, '$2');
    values.set(
      name,
      bare.replace(/\$\{?(\w+)\}?/g, (_, other: string) => values.get(other) ?? '').slice(0, 10_000),
    );
  }
  return [...values].flatMap(([name, value]) =>
    /^(POSTGREY_(?!TEXT)|OPTIONS$)/.test(name) ? wordsOf(value) : [],
  );
}

export function findOptions(given: string | undefined): Found {
  if (given !== undefined) return { source: '--options', words: wordsOf(given) };
  const [first, second] = existsSync('/proc') ? processes() : [];
  if (second)
    throw new ConfigError(
      'More than one postgrey is running. Give the options of the one that you mean with --options.',
    );
  if (first) return first;
  const file = DEFAULTS_FILES.find((each) => existsSync(each));
  return file
    ? { source: file, words: wordsInDefaults(readText(file)) }
    : { source: "postgrey's defaults", words: [] };
}

/** Each distribution writes its own paths into the script. */
export function installedScript(): string {
  const path = findTool('postgrey');
  return path && statSync(path).isFile() ? readText(path) : '';
}

export function readOptions({ source, words }: Found, script: string): PostgreyOptions {
  const all = (name: string): string[] =>
    words.flatMap((word, index) => {
      const [, key, value] = /^--?([\w-]+)(?:=(.*))?$/s.exec(word) ?? [];
      const next = words[index + 1] ?? '';
      return key === name ? (value ?? (next.startsWith('-') ? '' : next)) : [];
    });
  const number = (name: string, standard: number, most = Infinity): number => {
    const text = all(name).at(-1) || String(standard);
    if (/^\d+$/.test(text) && Number(text) <= most) return Number(text);
    throw new ConfigError(
      `${source}: --${name} cannot be ${quote(text)}. Give postgrey's options with --options.`,
    );
  };
  const constant = (name: string): string | undefined =>
    new RegExp(`^my \\$${name} = '(.*)';`, 'm').exec(script)?.[1];
  const files = (kind: string): string[] => {
    const named = all(`whitelist-${kind}`);
    const name =
      new RegExp(`"\\$CONFIG_DIR/(\\w*whitelist_${kind})"`).exec(script)?.[1] ?? `whitelist_${kind}`;
    const usual = join(constant('CONFIG_DIR') ?? '/etc/postgrey', name);
    return named.length > 0 ? named : [usual, `${usual}.local`];
  };
  // postgrey takes 0 for "not given", except in --auto-whitelist-clients.
  return {
    dbdir: all('dbdir').at(-1) || (constant('DEFAULT_DBDIR') ?? '/var/lib/postgrey'),
    lookup:
      all('lookup-by-host').length > 0
        ? 'host'
        : { 4: number('ipv4cidr', 0, 32) || 24, 6: number('ipv6cidr', 0, 128) || 64 },
    delay: number('delay', 0) || 300,
    maxAge: (number('max-age', 0) || 35) * DAY,
    autoWhitelist: number('auto-whitelist-clients', 5),
    clientFiles: files('clients'),
    recipientFiles: files('recipients'),
  };
}
