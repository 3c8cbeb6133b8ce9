/**
 * Nodes whose clocks differ change sets at different moments. So on several machines a set goes live a
 * little before it is published. That lead comes from time that the schedule leaves unused, then from grace.
 */
import type { Config } from '../../config/schema.js';

const LONGEST_LEAD = 30_000;

export interface Margins {
  /** How long before its slot a set goes live. */
  readonly early: number;
  /** How long into its slot a set is first published. */
  readonly late: number;
  /** How far apart two nodes' clocks may be. */
  readonly tolerance: number;
}

export function marginsOf({ store, rotation }: Config): Margins {
  if (!store || !rotation) return { early: 0, late: 0, tolerance: 0 };
  const { groups, interval, ttl, grace } = rotation;
  const room = (groups - 1) * interval - ttl;
  const lead = Math.min(LONGEST_LEAD, room / 2);
  const early = Math.min(lead, room - grace);
  const late = lead - early;
  return { early, late, tolerance: Math.min(lead, grace - late) };
}
