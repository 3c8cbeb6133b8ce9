/** The times that following goes by, in milliseconds. */
import type { Config } from '../../config/schema.js';
import { FIXED_TTL_SECONDS } from '../rotation/rotator.js';
import { checkEvery } from '../../config/publishing.js';

const LEAD_IN_CHECKS = 3;
const LONGEST_PATIENCE = 300_000;

export interface Timing {
  readonly ttl: number;
  readonly grace: number;
  /** Infinity without rotation. */
  readonly interval: number;
  /** How long the next set is live before it is offered, and the wait after a failed push. */
  readonly lead: number;
  /** How long servers may lag before that is reported and the push repeated. */
  readonly patience: number;
}

export function timingOf(config: Config): Timing {
  const { ttl = FIXED_TTL_SECONDS * 1000, grace = 0, interval = Infinity } = config.rotation ?? {};
  const lead = LEAD_IN_CHECKS * checkEvery(config);
  // A node that has not yet seen a step may push the old set once more, and it may come and go between checks.
  const overlap = config.store === undefined ? 0 : lead;
  const patience = Math.max(lead, Math.min(LONGEST_PATIENCE, interval));
  return { ttl, grace: grace + overlap, interval, lead, patience };
}
