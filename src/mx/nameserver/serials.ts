/**
 * SOA serials that only rise (RFC 1982). A serial is the zone file's own plus the seconds since 2025, so it
 * rises even if the state is lost. The last one is kept in `serials.json`, so it rises even if the clock or
 * the file's serial steps back, or two changes fall in one second.
 */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf, messageOf } from '../../base/errors.js';
import { writeStateFile } from '../../base/state-file.js';

/** From each domain's serial in its file, or 0, to the one to publish. */
export type NextSerials = (written: ReadonlyMap<string, number>) => ReadonlyMap<string, number>;

/** A lower serial in a file counts as this, which makes ours the Unix time. */
const EPOCH = Date.UTC(2025, 0, 1) / 1000;

const stored = z.object({ format: z.literal(1), serials: z.record(z.string(), z.uint32()) });

export function isAfter(serial: number, other: number): boolean {
  return ((serial - other) | 0) > 0;
}

/** Never throws: without a serial there would be no MX records, and no mail. */
export function createSerials(
  stateDir: string,
  now: () => number,
  onError: (message: string) => void,
): NextSerials {
  const file = join(stateDir, 'serials.json');
  let last = new Map<string, number>();
  try {
    last = new Map(Object.entries(stored.parse(JSON.parse(readFileSync(file, 'utf8'))).serials));
  } catch (error) {
    if (codeOf(error) !== 'ENOENT')
      onError(`${file} is damaged or unreadable, so SOA serials start from the clock.`);
  }

  function next(before: number | undefined, written: number): number {
    const byClock = (Math.max(written, EPOCH) + Math.max(Math.floor(now() / 1000) - EPOCH, 1)) >>> 0;
    return before === undefined || isAfter(byClock, before) ? byClock : (before + 1) >>> 0;
  }

  return (written) => {
    last = new Map([...written].map(([domain, serial]) => [domain, next(last.get(domain), serial)]));
    try {
      writeStateFile(file, JSON.stringify({ format: 1, serials: Object.fromEntries(last) }));
    } catch (error) {
      onError(`Cannot keep the SOA serials: ${messageOf(error)}. Make state_dir writable.`);
    }
    return last;
  };
}
