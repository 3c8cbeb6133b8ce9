/** Postfix's settings as they are written, and what `postconf` makes of a change to them. */
import { mkdtempSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseSettings } from '../doctor/mta/postfix.js';
import { outputOf } from '../doctor/tool.js';

/** Unexpanded. A key is a name in main.cf, or `service/type/name` for an `-o` in master.cf. */
export type Settings = Map<string, string>;

export interface Change {
  readonly key: string;
  /** Null where it is not set. */
  readonly before: string | null;
  readonly after: string | null;
}

export const FILES = ['main.cf', 'master.cf'] as const;
export type File = (typeof FILES)[number];
/** As Latin-1, which keeps every byte. */
export type Texts = Readonly<Record<File, string>>;

const TOOL_TIMEOUT = 60_000;
const STAND_IN = 'mxfallback_value_with_spaces';

export const patience = (): AbortSignal => AbortSignal.timeout(TOOL_TIMEOUT);
export const postconf = (...args: string[]): Promise<string> => outputOf('postconf', args, patience());
export const nameOf = (key: string): string => key.replace(/.*\//, '');
const fileOf = (key: string): File => (key.includes('/') ? 'master.cf' : 'main.cf');

export async function readSettings(): Promise<Settings> {
  return parseSettings((await Promise.all([postconf('-n'), postconf('-P')])).join('\n'));
}

export function readTexts(directory: string, suffix = ''): Texts {
  const read = (file: File): string => readFileSync(join(directory, file + suffix), 'latin1');
  return { 'main.cf': read('main.cf'), 'master.cf': read('master.cf') };
}

export function changesBetween(old: Settings, wanted: Settings): Change[] {
  return [...new Set([...old.keys(), ...wanted.keys()])]
    .map((key) => ({ key, before: old.get(key) ?? null, after: wanted.get(key) ?? null }))
    .filter(({ before, after }) => before !== after);
}

export function showChanges(changes: readonly Change[]): string[] {
  return FILES.flatMap((file) => {
    const lines = changes
      .filter(({ key }) => fileOf(key) === file)
      .flatMap(({ key, before, after }) => [
        ...(before === null ? [] : [`- ${key} = ${before}`.trimEnd()]),
        ...(after === null ? [] : [`+ ${key} = ${after}`.trimEnd()]),
      ]);
    return lines.length > 0 ? [`${file}:`, ...lines, ''] : [];
  });
}

/** Postfix's programs pause until a file is some seconds old, in case it is still being written. */
export function backdate(path: string): void {
  const then = new Date(Date.now() - 5000);
  utimesSync(path, then, then);
}

/** Has `postconf` edit a copy, so that Postfix never sees half of a change. */
export async function edited(texts: Texts, changes: readonly Change[]): Promise<Texts> {
  const copy = mkdtempSync(join(tmpdir(), 'mxfallback-'));
  const write = (file: File, text: string): void => writeFileSync(join(copy, file), text, 'latin1');
  const edit = async (flag: string, args: readonly string[]): Promise<void> => {
    for (const file of FILES) backdate(join(copy, file));
    if (args.length > 0) await postconf('-c', copy, flag, '--', ...args);
  };
  try {
    // postconf would join a new line to a last one that has no newline.
    for (const file of FILES) write(file, texts[file].replace(/[^\n]$/, '$&\n'));
    const [main, master] = FILES.map((file) => changes.filter(({ key }) => fileOf(key) === file)) as [
      Change[],
      Change[],
    ];
    const gone = (list: Change[]): string[] => list.flatMap(({ key, after }) => (after === null ? key : []));
    const set = (list: Change[]): string[] =>
      list.flatMap(({ key, after }) => (after === null ? [] : `${key}=${after}`));
    await edit('-X', gone(main));
    await edit('-e', set(main));
    await edit('-PX', gone(master));
    // postconf reads "-o { name = a b }", but takes no value with a space.
    const spaced = master.filter(({ after }) => /\s/.test(after ?? ''));
    const standIn = (change: Change): string => `${STAND_IN}_${spaced.indexOf(change)}_`;
    await edit(
      '-P',
      set(master.map((each) => (spaced.includes(each) ? { ...each, after: standIn(each) } : each))),
    );
    const result = { ...readTexts(copy) };
    for (const change of spaced) {
      const name = nameOf(change.key);
      const option = Buffer.from(`{ ${name} = ${change.after} }`).toString('latin1');
      result['master.cf'] = result['master.cf'].replaceAll(`${name}=${standIn(change)}`, () => option);
    }
    return {
      'main.cf': main.length > 0 ? result['main.cf'] : texts['main.cf'],
      'master.cf': master.length > 0 ? result['master.cf'] : texts['master.cf'],
    };
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}
