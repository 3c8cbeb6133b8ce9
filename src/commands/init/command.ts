import { lstatSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { codeOf, ConfigError, messageOf } from '../../base/errors.js';
import { parseConfigText, parseSettings } from '../../config/load.js';
import { resolverSchema } from '../../config/sections/resolver.js';
import type { Options } from '../program.js';
import { addAddresses } from './add-address.js';
import { readAddresses, readDomains, readNetworks, Terminal, words } from './answers.js';
import { readHost } from './host.js';
import { interview } from './interview.js';
import { clientNotes } from './networks.js';
import { makePool } from './pool.js';
import { allHosts } from './present-mx.js';
import { summarise } from './summary.js';
import { configText, type Publishing } from './template.js';

export interface InitOptions extends Options {
  readonly domain?: string[];
  readonly address?: string[];
  readonly addresses?: string[];
  readonly addAddress?: string[];
  readonly localNetwork?: string[];
  readonly resolver?: string[];
  readonly yes?: boolean;
  readonly publishServer?: string;
  readonly publishKey?: string;
  readonly publishCommand?: string;
}

const taken = (file: string): ConfigError =>
  new ConfigError(
    `${file} exists, and init overwrites nothing. Edit it, give it another address with --add-address, or name a new file with --config.`,
  );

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
  if (options.addAddress) {
    const added = readAddresses(options.addAddress, '--add-address');
    if (added.length === 0) throw new ConfigError('--add-address needs an address, such as "192.0.2.11".');
    return addAddresses(file, added, options.json);
  }
  // Only so that nobody answers questions in vain. The exclusive create is what protects the file.
  if (exists(file)) throw taken(file);
  const publishing = publishingOf(options);
  const given = {
    domains: readDomains(options.domain),
    addresses: readAddresses([...(options.address ?? []), ...(options.addresses ?? [])]),
    networks: readNetworks(options.localNetwork),
  };
  const resolvers = options.resolver && words(options.resolver);
  const resolver = parseSettings(resolverSchema, { servers: resolvers }, '--resolver');
  const host = await readHost();
  const complete = given.domains.length > 0 && given.addresses.length > 0;
  const terminal = process.stdin.isTTY && !options.yes && !complete ? new Terminal() : undefined;
  const answers = await interview(given, host, resolver, terminal).finally(() => terminal?.close());
  const { domains, addresses, networks, delimiter, survey, left } = answers;
  const { hosts, notes } = makePool(domains[0] ?? '', addresses, allHosts(survey));
  if (publishing && hosts.length < 4) {
    throw new ConfigError(
      `Rotation needs 4 MX hosts, and these addresses make ${hosts.length}. Give more, or leave out the --publish flags.`,
    );
  }
  const text = configText({ file, domains, hosts, publishing, networks, delimiter, resolvers });
  const config = parseConfigText(text, file);
  create(file, text);
  const all = [...notes, ...clientNotes(host)];
  summarise(config, { file, host, survey, grows: false, notes: all, left }, options.json);
}
