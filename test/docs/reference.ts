// Makes docs/configuration.md from the schema.
import { format } from 'prettier';
import { z } from 'zod';
import { type Key, keysOf, layers, sectionOf } from '../../src/config/keys.js';
import { checkReloadable } from '../../src/config/reload.js';
import { configSchema } from '../../src/config/schema.js';
import { ConfigError } from '../../src/base/errors.js';
import { testConfig } from '../fixtures.js';

export const PAGE = 'docs/configuration.md';
export const KEYS = keysOf(configSchema('/base'));

const INTRODUCTION = `<!-- Made from the schema by "npm run docs". Change a key's .describe(), not this page. -->

# Configuration

The file is TOML, by default \`/etc/mxfallback/mxfallback.toml\`. \`mxfallback check-config\` checks it and the files that it names. [examples/](../examples) has whole files.

- Top-level keys stand above the first \`[section]\`. An unknown key is an error.
- A duration is written like \`"10s"\`, \`"1h30m"\` or \`"35d"\`. A bare number counts seconds.
- A path is relative to the configuration file.
- One value may stand for a list of one. \`[[name]]\` is a list of tables, which may also be written \`name = [{ … }, { … }]\`.
- SIGHUP reloads the file. If a key marked **Restart** has changed, the whole reload is refused.`;

/** Longer lists of choices stand once, at the end. */
const MAX_CHOICES = 8;

const code = (value) => `\`${JSON.stringify(value).replaceAll('","', '", "')}\``;
const meta = (schema, name) =>
  layers(schema)
    .map((layer) => z.globalRegistry.get(layer)?.[name])
    .find(Boolean);
const nameOf = ({ path }: Key) => path.at(-1);
const parentOf = ({ path }: Key) => path.slice(0, -1).join('.');
const link = (key: Key) => `[\`${sectionOf(key)}\`](#${key.path.join('')})`;

export const descriptionOf = ({ schema }: Key) => meta(schema, 'description');

function typeOf(schema, longChoices: Map<string, string[]>, name: string) {
  const core = layers(schema).at(-1);
  const choices = meta(schema, 'enum');
  if (core instanceof z.ZodArray) return `list: ${typeOf(core.element, longChoices, name)}`;
  if (choices?.length > MAX_CHOICES) {
    longChoices.set(name, choices);
    return `[these words](#words-for-${name})`;
  }
  if (choices) return choices.map(code).join(', ');
  if (meta(schema, 'kind'))
    return meta(schema, 'kind')
      .replace(/^(an?|the) /, '')
      .replace(' or a ', ' or ');
  if (core instanceof z.ZodUnion)
    return core.options.map((each) => typeOf(each, longChoices, name)).join(', or ');
  if (core instanceof z.ZodBoolean) return '`true`, `false`';
  if (core instanceof z.ZodString) return schema.safeParse('file').data === '/base/file' ? 'path' : 'text';
  if (core instanceof z.ZodNumber) {
    if (core.maxValue === Number.MAX_SAFE_INTEGER) return 'number';
    return `${core.minValue.toLocaleString('en')} to ${core.maxValue.toLocaleString('en')}`;
  }
  throw new Error(`the reference has no name for the type of ${name}. Give its schema a kind in .meta().`);
}

function defaultOf({ schema, holds }: Key) {
  const layer = layers(schema).find((each) => 'defaultValue' in each.def);
  if (layer) return holds === 'table' ? '' : code(layer.def.defaultValue);
  return schema.safeParse(undefined).success ? '' : 'required';
}

/** Asks the rule that a reload goes by. */
function needsRestart({ path }: Key) {
  const base = testConfig();
  const set = (table, [name, ...rest], value) => ({
    ...table,
    [name]: rest.length > 0 ? set(table?.[name], rest, value) : value,
  });
  try {
    // `store` is compared by its URL.
    checkReloadable(set(base, path, { url: 1 }), set(base, path, { url: 2 }));
    return false;
  } catch (error) {
    if (error instanceof ConfigError) return true;
    throw error;
  }
}

export function reference() {
  const longChoices = new Map<string, string[]>();
  const about = (key: Key) => `${descriptionOf(key)}${needsRestart(key) ? ' **Restart.**' : ''}`;
  const row = (key: Key) => {
    const type = key.holds ? link(key) : typeOf(key.schema, longChoices, nameOf(key));
    const cells = [`\`${nameOf(key)}\``, type, defaultOf(key), about(key)];
    return `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  };
  const table = (keys: Key[]) =>
    ['| Key | Type | Default | Meaning |', '|-|-|-|-|', ...keys.map(row)].join('\n');
  const within = (parent: string) => KEYS.filter((key) => parentOf(key) === parent);
  const sections = KEYS.filter((key) => key.holds).map(
    (key) =>
      `${key.path.length > 1 ? '###' : '##'} \`${sectionOf(key)}\`\n\n${about(key)}\n\n${table(within(key.path.join('.')))}`,
  );
  const page = [
    INTRODUCTION,
    `## Top level\n\n${table(within(''))}`,
    ...sections,
    ...[...longChoices].map(([name, words]) => `## Words for \`${name}\`\n\n${words.map(code).join(', ')}`),
  ];
  return format(page.join('\n\n'), { parser: 'markdown' });
}
