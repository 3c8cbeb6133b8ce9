/**
 * The sets that a following site goes through. Its rotation may stop for any time, so the clock cannot
 * name the set. Instead each set has one successor, and a node that sees a set in DNS knows which comes
 * next without being told. Changing what a secret yields would open every gate across an upgrade.
 */
import type { OrderedSet } from '../../base/net/mx.js';
import type { Config } from '../../config/schema.js';
import { setFor } from '../rotation/schedule.js';

export function namesOf({ hosts }: OrderedSet): string[] {
  return hosts.map(({ name }) => name);
}

/** No order comes twice. The `slot` of each is its place in the cycle. */
export function cycleOf({ mx, rotation }: Config, secret: Buffer): OrderedSet[] {
  if (!rotation) return [{ slot: 0, group: 0, hosts: mx }];
  const { groups } = rotation;
  const schedule = { ...rotation, hosts: mx, secret };
  // As many as the smallest group has orders: two for two hosts, and at least six for more.
  const rounds = mx.length < groups * 3 ? 2 : 6;
  const cycle: OrderedSet[] = [];
  for (let group = 0; group < groups; group++) {
    const taken = new Set<string>();
    for (let drawn = group; taken.size < rounds; drawn += groups) {
      const set = setFor(schedule, drawn);
      const order = namesOf(set).join();
      if (taken.has(order)) continue;
      const slot = taken.size * groups + group;
      cycle[slot] = { ...set, slot };
      taken.add(order);
    }
  }
  return cycle;
}
