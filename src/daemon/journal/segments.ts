/** A series is kept in files named `SERIES-TIME.jsonl`, by the time of their first entry. */
import { readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../../base/errors.js';
import type { Series } from './entry.js';

export interface Segment {
  readonly path: string;
  readonly bytes: number;
  readonly lastWritten: number;
}

export function segmentPath(directory: string, series: Series, time: number): string {
  return join(directory, `${series}-${String(Math.floor(time)).padStart(14, '0')}.jsonl`);
}

/** The sidecar may delete a file at any moment. */
export function ifPresent(error: unknown): undefined {
  if (codeOf(error) !== 'ENOENT') throw error;
  return undefined;
}

/** Oldest first. */
export async function listSegments(directory: string, series: Series): Promise<Segment[]> {
  const names = (await readdir(directory).catch(ifPresent)) ?? [];
  const segments: Segment[] = [];
  for (const name of names.filter((each) => RegExp(`^${series}-\\d{14}\\.jsonl$`).test(each)).sort()) {
    const path = join(directory, name);
    const found = await stat(path).catch(ifPresent);
    if (found) segments.push({ path, bytes: found.size, lastWritten: found.mtimeMs });
  }
  return segments;
}
