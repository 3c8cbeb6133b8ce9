import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { parse } from 'smol-toml';
import { parseConfig } from '../../config/load.js';
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import { complete, isPrivate, readAddresses, readDomains } from './answers.js';
import { makePool, whatIsPossible } from './pool.js';
import { shellWord } from './snippets.js';
import { instructions } from './steps.js';
import { configText, type Publishing } from './template.js';
import { wrap } from '../wrap.js';
import { print } from '../print.js';
import { DEFAULT_CONFIG, type Options } from '../program.js';

export interface InitOptions extends Options {
  readonly domain?: string[];
  readonly address?: string[];
  readonly addresses?: string[];
  readonly publishServer?: string;
  readonly publishKey?: string;
  readonly publishCommand?: string;
}

const taken = (file: string): ConfigError =>
  new ConfigError(`${file} exists, and init overwrites nothing. Edit it, or name a new file with --config.`);

function exists(file: string): boolean {
  try {
    return Boolean(lstatSync(file));
  } catch {
    return false;
  }
}

/** The service runs as another user, so a strict umask must not hide the file from it. */
function create(file: string, text: string): void {
  const umask = process.umask(0o022);
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text, { flag: 'wx' });
  } catch (error) {
    if (exists(file)) throw taken(file);
    const mend = codeOf(error) === 'EACCES' ? 'Run this as root, or name' : 'Name';
    throw new Error(`cannot write ${file} (${messageOf(error)}). ${mend} another place with --config.`, {
      cause: error,
    });
  } finally {
    process.umask(umask);
  }
}

function publishingOf(options: InitOptions): Publishing | undefined {
  const { publishServer: server, publishKey: key, publishCommand: command } = options;
  if ((server === undefined) !== (key === undefined) || (server !== undefined && command !== undefined)) {
    throw new ConfigError(
      'For rotation give --publish-server with --publish-key, or --publish-command alone.',
    );
  }
  return (server ?? command) === undefined ? undefined : { server, key, command };
}

export async function init(options: InitOptions): Promise<void> {
  const file = resolve(options.config);
  // Only so that nobody answers questions in vain. The exclusive create is what protects the file.
  if (exists(file)) throw taken(file);
  const publishing = publishingOf(options);
  const { domains, addresses } = await complete({
    domains: readDomains(options.domain ?? []),
    addresses: readAddresses([...(options.address ?? []), ...(options.addresses ?? [])]),
  });
  const { hosts, notes } = makePool(domains[0] ?? '', addresses);
  if (publishing && hosts.length < 4) {
    throw new ConfigError(
      `Rotation needs 4 MX hosts, and these addresses make ${hosts.length}. Give more, or leave out the --publish flags.`,
    );
  }
  const text = configText({ file, domains, hosts, publishing });
  const config = parseConfig(parse(text), file);
  const todo = instructions(config, file === DEFAULT_CONFIG ? '' : ` --config ${shellWord(file)}`);
  create(file, text);
  const hidden = hosts.flatMap((host) => host.addresses.filter(isPrivate).map((each) => each.text));
  const nat = `Not public: ${hidden.join(', ')}. Behind one-to-one NAT, put the public addresses in DNS instead.`;
  const result = {
    file,
    mode: config.mode,
    domains,
    mx: hosts.map(({ name, addresses }) => ({ name, addresses: addresses.map((each) => each.text) })),
    rotation: publishing !== undefined,
    notes: [
      whatIsPossible(hosts.length, publishing !== undefined),
      ...notes,
      ...(hidden.length > 0 ? [nat] : []),
    ],
    ...todo,
  };
  print(options.json, result, ({ notes, steps }) => [
    `Wrote ${file}, in observe mode.`,
    ...notes.flatMap((note) => wrap(note)),
    '',
    'Next, in this order, so that no mail is lost:',
    // What is pasted stays at the margin: a leading space continues the line above in main.cf and in zone files.
    ...steps.flatMap(({ text, lines }, index) => [
      '',
      ...wrap(text, `${index + 1}. `),
      ...(lines.length > 0 ? ['', ...lines] : []),
    ]),
  ]);
}
