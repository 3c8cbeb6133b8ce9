/**
 * A sender that invents addresses would open rate counters without end. Past its share, its new subjects are
 * spread over as many common counters again. Those may count too much, but never too little.
 */
import { hash } from 'node:crypto';
import type { Address } from '../../../base/net/address.js';
import { shareOf } from '../../../base/net/shares.js';
import { COUNTERS, type Counters } from '../../../base/store/counters.js';
import { ownerOf, Room } from '../../../base/store/room.js';
import type { RateRule } from '../../../config/sections/throttling.js';
import type { Services } from '../services.js';
import { counterKey } from './keys.js';

/** Of all counters, for a whole family that has had its share. */
const COMMON_TO_FAMILY = 1 / 10;

export interface CounterShares {
  /** The counter to use in place of a new one at `key`, if the client may open no more. */
  commonKey(rule: RateRule, client: Address, key: string): string | undefined;
}

/** By the length of the window. They go with the counters, so that a reload gives nobody a new share. */
const roomsFor = new WeakMap<Counters, Map<number, Room>>();

export function counterShares(
  { counters, clock }: Pick<Services, 'counters' | 'clock'>,
  rules: readonly RateRule[],
): CounterShares {
  const rooms = new Map(rules.map(({ per }) => [per, roomsFor.get(counters)?.get(per) ?? new Room(clock)]));
  roomsFor.set(counters, rooms);
  const capacity = COUNTERS / rooms.size;
  return {
    commonKey(rule, client, key) {
      const over = rooms.get(rule.per)?.take(client, capacity, rule.per);
      if (!over) return undefined;
      const [owner, common] =
        over === 'family'
          ? [`IPv${client.family}`, COUNTERS * COMMON_TO_FAMILY]
          : [ownerOf(client), shareOf('network', COUNTERS)];
      const place = hash('sha256', key, 'buffer').readUInt32BE(0) % Math.ceil(common / rules.length);
      // No subject has a line break.
      return counterKey(rule, `${owner}\n${place}`);
    },
  };
}
