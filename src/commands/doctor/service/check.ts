/** Whether the sidecar's user can read the files and start the commands that a configuration names. */
import { closeSync, existsSync, openSync, readdirSync, statSync } from 'node:fs';
import { delimiter, join, resolve } from 'node:path';
import { loadFiles } from '../../../daemon/files.js';
import type { Config } from '../../../config/schema.js';
import { codeOf, messageOf } from '../../../base/errors.js';
import { finding, type Note, type Severity, skip } from '../finding.js';
import type { Unit } from '../unit.js';
import { accountOf, asAccount, runnerOf } from './account.js';
import { splitShell, whyNotStart } from './commands.js';

const MAX_STATE_FILES = 1000;
const MEND_FILE =
  'Give it to the user\'s group, as with "chgrp mxfallback FILE; chmod g+r FILE", and let it enter each directory above.';

export interface Subject {
  readonly file: string;
  readonly config: Config;
  /** Reads the file again, with the keys that it names. */
  readonly reread: () => Config;
}

function* judgeCommands(
  config: Config,
  unit: Unit | undefined,
  who: string,
  severity: Severity,
): Generator<Note> {
  const place = {
    directory: config.directory,
    path: (unit?.path ?? process.env.PATH ?? '').split(delimiter),
  };
  const named = { 'publish.command': config.publish?.command, 'rotation.hook': config.rotation?.hook };
  for (const [key, command] of Object.entries(named)) {
    if (!command) continue;
    const [program = '', flag, line = ''] = command;
    const shell = /(^|\/)(ba|da)?sh$/.test(program) && flag === '-c';
    const { commands, whole } = shell ? splitShell(line) : { commands: [command], whole: true };
    if (!whole) yield skip(`only a shell can tell which programs ${key} runs`);
    for (const why of commands.flatMap((each) => whyNotStart(each, place) ?? [])) {
      const mend = 'Install it, make it executable, or give its whole path.';
      yield finding('command-missing', severity, `${key} cannot start as ${who}: ${why}.`, mend);
    }
  }
}

/** Every whole path in the settings. */
function pathsIn(value: unknown): string[] {
  if (typeof value === 'string') return value.startsWith('/') ? [value.replace(/\s.*/s, '')] : [];
  return typeof value === 'object' && value && !Buffer.isBuffer(value)
    ? Object.values(value).flatMap(pathsIn)
    : [];
}

/** What a run as root has left there. */
function lockedState({ state_dir }: Config): string[] {
  if (!existsSync(state_dir) || statSync(state_dir).uid !== process.geteuid?.()) return [];
  const files = readdirSync(state_dir, { withFileTypes: true }).filter((entry) => entry.isFile());
  return files.slice(0, MAX_STATE_FILES).flatMap(({ name }) => {
    try {
      closeSync(openSync(join(state_dir, name), 'r'));
      return [];
    } catch (error) {
      return codeOf(error) === 'EACCES' ? join(state_dir, name) : [];
    }
  });
}

function whyUnread({ reread }: Subject): string | undefined {
  try {
    loadFiles(reread());
    return undefined;
  } catch (error) {
    return messageOf(error);
  }
}

/** Synchronous, because for a moment the whole process has the rights of that user. `loaded`: we have read the files as ourselves. */
export function checkFiles(subject: Subject, loaded = false): Note[] {
  const { file, config } = subject;
  const { user, certain, unit } = runnerOf(file, config);
  const severity = certain ? 'error' : 'warning';
  const broken = loaded ? undefined : whyUnread(subject);
  const notes: Note[] = broken
    ? [finding('file-unreadable', 'error', broken, 'The sidecar does not start until that is mended.')]
    : [];
  for (const path of new Set([resolve(file), ...pathsIn({ ...config, directory: '' })])) {
    if (!certain || !unit?.hidden.some((directory) => path.startsWith(`${directory}/`))) continue;
    const message = `mxfallback.service hides ${path} from the sidecar.`;
    notes.push(finding('file-unreadable', 'error', message, 'Move it to /etc/mxfallback.'));
  }
  const account = user === undefined ? undefined : accountOf(user, unit);
  const ourselves = user === undefined || account?.uid === process.geteuid?.();
  const asIs = (): Note[] => [...judgeCommands(config, certain ? unit : undefined, 'this user', 'error')];
  if (ourselves) return [...notes, ...asIs()];
  if (!account || process.geteuid?.() !== 0) {
    const why = account ? 'that needs root' : 'there is no such user';
    return [...notes, ...asIs(), skip(`cannot try the files as ${user}: ${why}`)];
  }
  const who = `the user ${account.name}`;
  // What does not start for root is an error, whoever the user is.
  const commands = asIs();
  const failed = commands.some((note) => 'code' in note);
  return asAccount(account, () => {
    const why = broken ? undefined : whyUnread(subject);
    if (why) notes.push(finding('file-unreadable', severity, `As ${who}: ${why}`, MEND_FILE));
    for (const path of lockedState(config)) {
      const mend = `Run "chown -R ${account.name}: ${config.state_dir}".`;
      notes.push(finding('file-unreadable', severity, `As ${who}: ${path} cannot be read.`, mend));
    }
    return [...notes, ...(failed ? commands : judgeCommands(config, unit, who, severity))];
  });
}
