/** What can be asked over the control socket, and what comes back. */
import { z } from 'zod';
import type { News } from '../journal/feed.js';
import { MAX_ANNOUNCED } from '../journal/probes.js';
import type { Forecast } from './forecast.js';
import type { Status } from './status.js';

export const requestSchema = z.discriminatedUnion('command', [
  z.object({ command: z.enum(['status', 'open', 'close', 'flush', 'reload', 'postgrey']) }),
  z.object({ command: z.enum(['explain', 'allow', 'deny']), target: z.string() }),
  z.object({ command: z.literal('forget'), target: z.string(), counter: z.string().optional() }),
  z.object({
    command: z.literal('watch'),
    cursor: z.object({ run: z.string(), next: z.int().min(0) }).optional(),
  }),
  z.object({ command: z.literal('probe'), sessions: z.int().min(0).max(MAX_ANNOUNCED) }),
]);
export type Request = z.infer<typeof requestSchema>;

/** What a command did, in sentences for the operator. */
export interface Done {
  readonly done: readonly string[];
}

export interface Answers {
  status: Status;
  explain: Forecast;
  watch: News;
  /** Announces sessions of `doctor`'s. */
  probe: Done;
  /** Writes out the journal. */
  flush: Done;
  /** Reads the configuration file again, and fails if that is refused. */
  reload: Done;
  /** Reads what `import-postgrey` has written. */
  postgrey: Done;
  allow: Done;
  deny: Done;
  forget: Done;
  open: Done;
  close: Done;
}
