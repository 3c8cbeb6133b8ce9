/** Streams the journal. It needs no running sidecar. */
import { open } from 'node:fs/promises';
import { codeOf } from '../../base/errors.js';
import { type Entries, FORMAT_LINE, journalPath } from './entry.js';
import { ifPresent, listSegments } from './segments.js';

export interface Selection {
  readonly since?: number;
  /** In canonical form. */
  readonly client?: string;
}

/** The kernel stamps a file with its last tick, some file systems round down, and a file server has its own clock. */
const FILE_TIME_LAG = 3_600_000;
const LAST_TIME = Date.UTC(10_000, 0);
const TEXTS =
  'event reason client mx result stage detail session name helo login from to queue_id evidence'.split(' ');
const REQUIRED = {
  gate: ['event', 'reason', 'client', 'port'],
  smtp: ['event', 'reason', 'name', 'helo'],
  queued: ['session', 'message', 'queue_id'],
};

type Kind = keyof Entries;

/** A damaged line may still be JSON. Fields that a later release adds are let through. */
function isWhole(entry: Record<string, unknown>, kind: Kind): boolean {
  const { at, port = 0 } = entry;
  return (
    typeof at === 'number' &&
    at >= 0 &&
    at < LAST_TIME &&
    typeof port === 'number' &&
    REQUIRED[kind].every((key) => entry[key] !== undefined) &&
    TEXTS.every((key) => entry[key] === undefined || typeof entry[key] === 'string')
  );
}

function parse<S extends Kind>(line: string, kind: S): Entries[S] | undefined {
  try {
    const entry = JSON.parse(line) as unknown;
    return isWhole(entry as Record<string, unknown>, kind) ? (entry as Entries[S]) : undefined;
  } catch {
    return undefined;
  }
}

/** In the order written. A line that is damaged or cut short is passed over. */
export async function* readJournal<S extends Kind>(
  stateDir: string,
  kind: S,
  { since = -Infinity, client }: Selection = {},
): AsyncGenerator<Entries[S]> {
  const series = kind === 'gate' ? 'gate' : 'smtp';
  const ofKind = kind === 'queued' ? '"event":"queued"' : '';
  const needle = client === undefined ? ofKind : `"client":${JSON.stringify(client)}`;
  try {
    for (const { path, lastWritten } of await listSegments(journalPath(stateDir), series)) {
      const file = lastWritten + FILE_TIME_LAG < since ? undefined : await open(path).catch(ifPresent);
      let rest = '';
      for await (const chunk of file?.createReadStream({ encoding: 'utf8', highWaterMark: 1 << 20 }) ?? []) {
        const text = rest + (chunk as string);
        if (text.startsWith('{"format":') && text.includes('\n') && !text.startsWith(FORMAT_LINE)) {
          throw new Error(`a newer release of mxfallback wrote ${path}. Upgrade, or move it away.`);
        }
        const end = text.lastIndexOf('\n') + 1;
        rest = text.slice(end).slice(0, 100_000);
        if (!text.includes(needle)) continue;
        for (const line of text.slice(0, end).split('\n')) {
          const entry = line.includes(needle) ? parse(line, kind) : undefined;
          if (entry && entry.at >= since) yield entry;
        }
      }
    }
  } catch (error) {
    if (codeOf(error) !== 'EACCES') throw error;
    throw new Error(`cannot read ${journalPath(stateDir)}. Run this as root, or as the sidecar's user.`, {
      cause: error,
    });
  }
}
