/** What senders may hold, kept as `published.json` in the state directory. Nothing here throws. */
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { readText } from '../../base/text.js';
import { messageOf } from '../../base/errors.js';
import { writeStateFile } from '../../base/state-file.js';

const place = z.int().min(0);
const stored = z.object({
  format: z.literal(1),
  /** A digest of all that gives the places their meaning. */
  cycle: z.string(),
  offered: place,
  /** TTLs are in milliseconds. There are no times: a start counts each TTL afresh, whatever the clock did. */
  live: z.array(z.object({ set: z.union([place, z.enum(['foreign', 'unknown'])]), ttl: z.int().min(0) })),
});

export type Memory = z.output<typeof stored>;

function fileIn(stateDir: string): string {
  return join(stateDir, 'published.json');
}

/** Undefined if the file is missing, damaged or of a later format. The past is then unknown. */
export function readMemory(stateDir: string): Memory | undefined {
  try {
    return stored.parse(JSON.parse(readText(fileIn(stateDir))));
  } catch {
    return undefined;
  }
}

/** Returns what went wrong, if anything did. */
export function writeMemory(stateDir: string, memory: Memory): string | undefined {
  const file = fileIn(stateDir);
  try {
    writeStateFile(file, JSON.stringify(memory));
    return undefined;
  } catch (error) {
    return `cannot write ${file} (${messageOf(error)}); make state_dir writable`;
  }
}

export function longestTtl(memory: Memory | undefined): number {
  return Math.max(0, ...(memory?.live ?? []).map(({ ttl }) => ttl));
}

/** For a site that follows no more. Returns the longest TTL that it had out, if it did follow. */
export function dropMemory(stateDir: string): number | undefined {
  if (!existsSync(fileIn(stateDir))) return undefined;
  const ttl = longestTtl(readMemory(stateDir));
  try {
    rmSync(fileIn(stateDir));
  } catch {
    // The next start then opens the gate once more.
  }
  return ttl;
}
