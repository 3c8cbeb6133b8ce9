/** Turns a configuration file into a checked `Config`, or throws a ConfigError that lists every problem. */
import { dirname, resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import type { z } from 'zod';
import { ConfigError } from '../base/errors.js';
import { inconsistencies } from './consistency.js';
import { keysOf } from './keys.js';
import { advise } from './misplaced.js';
import { type Config, configSchema } from './schema.js';
import { readText } from '../base/text.js';

const MAX_PROBLEMS = 20;

const WANTED: Readonly<Record<string, string>> = {
  string: 'text in quotes',
  array: 'a list in [brackets]',
  object: 'a table, such as [section] or { key = value }',
  boolean: 'true or false, without quotes',
  number: 'a number, without quotes',
};

function wrongType(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code !== 'invalid_type') return undefined;
  const wanted = WANTED[issue.expected] ?? issue.expected;
  return issue.input === undefined ? `is missing. Add it, as ${wanted}.` : `must be ${wanted}.`;
}

function describe(path: readonly PropertyKey[], message: string): string {
  const key = path
    .map((part) => (typeof part === 'number' ? `[${part}]` : `.${String(part)}`))
    .join('')
    .slice(1);
  return `${key || 'the top level'}${message.startsWith('"') ? ':' : ''} ${message}`;
}

function refuse(file: string, problems: readonly string[]): never {
  const lines = problems.slice(0, MAX_PROBLEMS).map((problem) => `${file}: ${problem}`);
  if (problems.length > MAX_PROBLEMS) lines.push(`${file}: and ${problems.length - MAX_PROBLEMS} more.`);
  throw new ConfigError(lines.join('\n'));
}

export function parseSettings<T>(schema: z.ZodType<T>, settings: unknown, source: string): T {
  const result = schema.safeParse(settings, { error: wrongType, reportInput: true });
  if (result.success) return result.data;
  const keys = keysOf(schema);
  return refuse(
    source,
    result.error.issues.map((issue) => describe(issue.path, advise(issue, keys))),
  );
}

function parseKeys(settings: unknown, file: string): Config {
  const directory = dirname(resolve(file));
  return { ...parseSettings(configSchema(directory), settings, file), directory };
}

/** Checks settings shaped like the TOML file. `file` names it in errors and anchors relative paths. */
export function parseConfig(settings: unknown, file = 'mxfallback.toml'): Config {
  const config = parseKeys(settings, file);
  const problems = inconsistencies(config);
  if (problems.length > 0) refuse(file, problems);
  const { store, store_tls: tls } = config;
  return store && tls ? { ...config, store: { ...store, tls } } : config;
}

export function loadConfig(file: string): Config {
  return parseConfigText(readText(file), file);
}

export function parseConfigText(text: string, file: string): Config {
  return parseConfig(parseToml(text, file), file);
}

/** Checks each key, but not whether they fit together. */
export function loadKeys(file: string): Config {
  return parseKeys(parseToml(readText(file), file), file);
}

/** Where a sidecar with this configuration can be found. */
export type Places = Pick<Config, 'state_dir' | 'control_socket'> & {
  gate: Pick<Config['gate'], 'backend' | 'table'>;
};

/** Reads only those keys, so that a mistake elsewhere in the file does not disable the emergency switch. */
export function loadPlaces(file: string): Places {
  const only = (table: unknown, ...keys: string[]): Record<string, unknown> => {
    const entries = Object.entries(table ?? {}).map(
      ([key, value]) => [key.trim().toLowerCase(), value] as const,
    );
    return Object.fromEntries(entries.filter(([key]) => keys.includes(key)));
  };
  const wanted = only(parseToml(readText(file), file), 'state_dir', 'control_socket', 'gate');
  const settings = {
    ...wanted,
    gate: only(wanted.gate, 'backend', 'table'),
    domains: ['invalid.test'],
    mx: [],
  };
  return parseSettings(configSchema(dirname(resolve(file))), settings, file);
}

/** An error ends up in logs. */
function withoutSecrets(excerpt: string): string {
  return excerpt.replace(/(secret\W*|:\/\/(?=.*@)).*/gi, '$1...');
}

function parseToml(text: string, file: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const cause = error.message.split('\n')[0]?.replace('Invalid TOML document: ', '');
    throw new ConfigError(
      `${file}:${error.line}:${error.column}: not valid TOML: ${cause}. Text needs straight quotes, ` +
        `and each key stands once.\n${withoutSecrets(error.codeblock.trimEnd())}`,
    );
  }
}
