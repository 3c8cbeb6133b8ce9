/**
 * Nodes whose clocks differ change sets at different moments. So on several machines a set goes live a
 * little before it is published. That lead comes from time that the schedule leaves unused, then from grace.
 */
import type { Config } from '../../config/schema.js';

const LONGEST_LEAD = 30_000;
/** By then a node has heard of another's query, or has noticed the silence and assumes that there was one. */
const LONGEST_NEWS = 5000;

export interface Margins {
  /** How long before its slot a set goes live. */
  readonly early: number;
  /** How long into its slot a set is first published. */
  readonly late: number;
  /** How far apart two nodes' clocks may be. */
  readonly tolerance: number;
  /**
   * Another node's answer may reach a sender before the news of its query reaches us. So a set is live, asked for
   * or not, until this long after its slot. Absent on one machine, which knows of a query before it answers.
   */
  readonly unheard?: number;
}

export function marginsOf({ store, rotation }: Config): Margins {
  if (!store || !rotation) return { early: 0, late: 0, tolerance: 0 };
  const { groups, interval, ttl, grace } = rotation;
  const room = (groups - 1) * interval - ttl;
  const lead = Math.min(LONGEST_LEAD, room / 2);
  const early = Math.min(lead, room - grace);
  const late = lead - early;
  const tolerance = Math.min(lead, grace - late);
  return { early, late, tolerance, unheard: late + tolerance + LONGEST_NEWS };
}
