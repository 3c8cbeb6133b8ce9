/**
 * What `connect` has changed, and the backups. They lie beside main.cf and not in the state directory: the
 * service's user must not be able to tell root what to write into Postfix, and a purge must not take them.
 */
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { writeStateFile } from '../../base/state-file.js';
import { readText } from '../../base/text.js';
import { FILES, readTexts, type Texts } from './settings.js';

const VERSION = 1;

const schema = z.object({
  version: z.literal(VERSION),
  /** Each setting without our change, and as we left it. */
  changes: z.array(
    z.object({ key: z.string(), before: z.string().nullable(), after: z.string().nullable() }),
  ),
  /** Of the files as we left them. Absent once somebody else has edited them. */
  digest: z.string().optional(),
});
export type ConnectRecord = Omit<z.infer<typeof schema>, 'version'>;

export const folderOf = (directory: string): string => join(directory, 'mxfallback');
const pathOf = (directory: string): string => join(folderOf(directory), 'connect.json');

export const digestOf = (texts: Texts): string =>
  createHash('sha256')
    .update(JSON.stringify(FILES.map((file) => texts[file])))
    .digest('hex');

export function readRecord(directory: string): ConnectRecord | undefined {
  const path = pathOf(directory);
  if (!existsSync(path)) return undefined;
  const text = readText(path);
  let version: unknown;
  try {
    const json = JSON.parse(text) as { version?: unknown };
    version = json.version;
    return schema.parse(json);
  } catch (cause) {
    throw new Error(
      typeof version === 'number' && version > VERSION
        ? `${path} has format ${version}, and this mxfallback knows ${VERSION}. Use the newer mxfallback that wrote it.`
        : `${path} is damaged. Move it away: "disconnect" then still takes our entries out, but leaves smtp_bind_address.`,
      { cause },
    );
  }
}

export function writeRecord(directory: string, record: ConnectRecord | undefined): void {
  if (record) writeStateFile(pathOf(directory), JSON.stringify({ version: VERSION, ...record }, null, 2));
  else rmSync(pathOf(directory), { force: true });
}

/** `original` is from before the first `connect`, and `previous` from before the latest change. */
export function backUp(directory: string, texts: Texts, kind: 'original' | 'previous'): void {
  mkdirSync(folderOf(directory), { recursive: true, mode: 0o750 });
  for (const file of FILES) {
    const options = { encoding: 'latin1', mode: 0o600, flush: true } as const;
    writeFileSync(join(folderOf(directory), `${file}.${kind}`), texts[file], options);
  }
}

/** The files from before `connect`, if nobody else has edited them since. */
export function originals(
  directory: string,
  record: ConnectRecord | undefined,
  now: Texts,
): Texts | undefined {
  const kept = FILES.every((file) => existsSync(join(folderOf(directory), `${file}.original`)));
  return kept && record?.digest === digestOf(now) ? readTexts(folderOf(directory), '.original') : undefined;
}
