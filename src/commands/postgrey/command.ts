/** `import-postgrey`. It writes one file in the state directory, and tells a running sidecar to read it. */
import { existsSync, lchownSync, readFileSync, statSync } from 'node:fs';
import { findUser } from '../../base/accounts.js';
import { writeStateFile } from '../../base/state-file.js';
import { loadConfig } from '../../config/load.js';
import type { Config } from '../../config/schema.js';
import { ask, NoAnswer, NotRunning } from '../../daemon/control/socket.js';
import { importedPath } from '../../daemon/postgrey.js';
import { handOverState, workerAccount } from '../../daemon/processes/gate/account.js';
import { count, print } from '../print.js';
import type { Options } from '../program.js';
import { wrap } from '../wrap.js';
import { gather } from './gather.js';
import { findOptions, installedScript, readOptions } from './options.js';

export interface ImportOptions {
  readonly dbdir?: string;
  readonly options?: string;
  readonly dryRun?: boolean;
}

export interface Outcome {
  readonly changed: boolean;
  readonly counts: Readonly<Record<'triplets' | 'clients' | 'client_list' | 'recipient_list', number>>;
  readonly done: readonly string[];
}

function store({ state_dir, user }: Config, json: string): void {
  if (user !== undefined && findUser(user)) handOverState(state_dir, workerAccount(user));
  writeStateFile(importedPath(state_dir), json, 0o600);
  const { uid, gid } = statSync(state_dir);
  if (process.getuid?.() === 0) lchownSync(importedPath(state_dir), uid, gid);
}

async function tell(config: Config): Promise<string> {
  try {
    await ask(config, { command: 'postgrey' });
    return 'The sidecar goes by them now.';
  } catch (error) {
    if (error instanceof NotRunning && !(error instanceof NoAnswer))
      return 'The sidecar will go by them when it starts.';
    throw error;
  }
}

export async function importFrom(config: Config, given: ImportOptions = {}): Promise<Outcome> {
  const found = findOptions(given.options);
  const own = readOptions(found, installedScript());
  const options = { ...own, dbdir: given.dbdir ?? own.dbdir };
  const { imported, notes } = await gather(options);
  const [json, file] = [JSON.stringify(imported), importedPath(config.state_dir)];
  const changed = !given.dryRun && (!existsSync(file) || readFileSync(file, 'utf8') !== `${json}\n`);
  if (changed) store(config, json);
  const counts = {
    triplets: imported.triplets.length,
    clients: imported.addresses.length + imported.hiddenAddresses.length,
    client_list: imported.clientList.length,
    recipient_list: imported.recipientList.length,
  };
  const done = [
    `Read ${options.dbdir}, with the options from ${found.source}. Passed triplets: ${count(counts.triplets)}. ` +
      `Passed clients: ${count(counts.clients)}. Listed clients: ${count(counts.client_list)}. Listed recipients: ${count(counts.recipient_list)}.`,
    ...notes,
    given.dryRun
      ? 'Nothing was changed: this was a dry run.'
      : `${changed ? 'Imported.' : 'They were imported already.'} ${await tell(config)}`,
  ];
  return { changed, counts, done };
}

export async function importPostgrey(options: Options & ImportOptions): Promise<void> {
  print(options.json, await importFrom(loadConfig(options.config), options), ({ done }) =>
    done.flatMap((line) => wrap(line)),
  );
}
