/** Reads the site's rules and the personal ones, whole or not at all. No file is opened after that. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { readText } from '../../../base/text.js';
import { codeOf, ConfigError, messageOf } from '../../../base/errors.js';
import { formatMailbox, parseMailbox } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { MAX_RULES, parseRules } from './parse.js';
import { RuleSet } from './rule-set.js';
import type { AccessSettings } from '../../../config/sections/access.js';

const MAX_FILES = 10_000;
const MAX_BAD_FILES = 20;
const MAX_REGEXPS_IN_ALL = 10_000;
/** Hidden files, and what editors leave behind. */
const LEFTOVER = /^[.#]|~$|\.(bak|orig|swp|tmp)$/i;

export interface AccessRules {
  readonly site?: RuleSet;
  /** By `user@domain`. */
  readonly personal: ReadonlyMap<string, RuleSet>;
}

function fileNames(directory: string): string[] {
  let names: string[];
  try {
    names = readdirSync(directory).filter((name) => !LEFTOVER.test(name));
  } catch (error) {
    const cause = codeOf(error) ?? messageOf(error);
    throw new ConfigError(
      `${directory}: cannot be listed (${cause}). access.personal must name a directory that this user may read.`,
    );
  }
  if (names.length <= MAX_FILES) return names.sort();
  throw new ConfigError(`${directory}: holds more than ${MAX_FILES} files. Remove some.`);
}

function ownerOf(name: string, file: string): string {
  const mailbox = parseMailbox(name.trim().replace(/(\.rules)?(\.txt)?$/i, ''));
  if (!/^[^*@]+$/.test(mailbox.local) || !parseName(mailbox.domain))
    throw new ConfigError(`${file}: is not named by a recipient. Name it like "user@example.test.rules".`);
  // Reading a pipe would hold up the sidecar for good.
  if (statSync(file, { throwIfNoEntry: false })?.isFile() === false)
    throw new ConfigError(`${file}: is not a plain file. Remove it.`);
  return formatMailbox(mailbox);
}

/** Throws a ConfigError that names the file and the line of each problem. */
export function loadRules(settings: Pick<AccessSettings, 'rules' | 'personal'>): AccessRules {
  const problems: string[] = [];
  let [ruleCount, regexpCount] = [0, 0];

  function collecting<T>(step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      problems.push(error.message);
      return undefined;
    }
  }

  function read(file: string): RuleSet {
    const rules = parseRules(readText(file), file);
    ruleCount += rules.length;
    regexpCount += rules.filter(({ pattern }) => pattern.kind === 'regexp').length;
    return new RuleSet(file, rules);
  }

  const { rules, personal: directory } = settings;
  const site = rules === undefined ? undefined : collecting(() => read(rules));
  const personal = new Map<string, RuleSet>();
  for (const name of (directory && collecting(() => fileNames(directory))) || []) {
    const file = join(directory ?? '', name);
    collecting(() => {
      const owner = ownerOf(name, file);
      const other = personal.get(owner)?.file;
      if (other) throw new ConfigError(`${file}: is for the same recipient as ${other}. Merge them.`);
      personal.set(owner, read(file));
    });
    const full = ruleCount > MAX_RULES || regexpCount > MAX_REGEXPS_IN_ALL;
    if (!full && problems.length < MAX_BAD_FILES) continue;
    const why = full
      ? `together they hold more than ${MAX_RULES} rules or ${MAX_REGEXPS_IN_ALL} regexps. Remove some.`
      : `${MAX_BAD_FILES} are bad.`;
    problems.push(`${file}: no file is read after this one: ${why}`);
    break;
  }
  if (problems.length > 0) throw new ConfigError(problems.join('\n'));
  return { site, personal };
}
