/** The providers' last lists, kept as `providers.json` in the state directory. Neither function throws. */
import { existsSync, renameSync } from 'node:fs';
import { z } from 'zod';
import * as field from '../../config/fields.js';
import { readText } from '../../base/text.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { type Cidr, formatCidr } from '../../base/net/ranges.js';
import { writeStateFile } from '../../base/state-file.js';
import { objectionTo, objectionToAll } from './plausible.js';

export interface ProviderList {
  /** When DNS last gave these ranges, in ISO 8601. */
  readonly updated: string;
  /** False if part of the record could not be read. Only a provider with no complete list has such a one. */
  readonly complete: boolean;
  readonly ranges: readonly Cidr[];
}

const stored = z.object({
  format: z.literal(1),
  providers: z.record(
    z.string(),
    z.object({
      updated: z.string(),
      complete: z.boolean(),
      ranges: z.array(field.cidr).refine((ranges) => !ranges.some(objectionTo) && !objectionToAll(ranges)),
    }),
  ),
});

export function readProviderFile(file: string, log: Log): Map<string, ProviderList> {
  if (!existsSync(file)) return new Map();
  try {
    return new Map(Object.entries(stored.parse(JSON.parse(readText(file))).providers));
  } catch {
    const problem = 'the saved provider ranges are damaged, unreadable or of a later format';
    try {
      renameSync(file, `${file}.damaged`);
      log.error(`${problem}; set aside`, { file });
    } catch (error) {
      log.error(`${problem}; ignored`, { file, error: messageOf(error) });
    }
    return new Map();
  }
}

export function writeProviderFile(file: string, lists: ReadonlyMap<string, ProviderList>, log: Log): void {
  const providers = Object.fromEntries(
    [...lists].map(([name, list]) => [name, { ...list, ranges: list.ranges.map(formatCidr) }]),
  );
  try {
    writeStateFile(file, JSON.stringify({ format: 1, providers }, null, 2));
  } catch (error) {
    log.error('cannot keep the provider ranges; make state_dir writable', { file, error: messageOf(error) });
  }
}
