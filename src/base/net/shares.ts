/** How much of a table one network may take, so that it cannot fill the table for everyone else. */
import type { Clock } from '../clock.js';
import { RecentMap } from '../recent-map.js';
import { type Address, networkOf, siteOf } from './address.js';

/** A network is a /24 or a /64. A site is an IPv6 /48, which holds 65,536 networks and often has one owner. */
export type Holder = 'network' | 'site';

/** A 16th and an 8th of a small table, and a 256th and a 64th of a large one. */
const SHARES = {
  network: { least: 4, ofSmall: 16, between: 256, ofLarge: 256 },
  site: { least: 8, ofSmall: 8, between: 1024, ofLarge: 64 },
} as const;
/** The kernel's counter for a share overflows at about twice this. */
const LARGEST_SHARE = 50_000;
const MAX_HOLDERS = 200_000;

export function shareOf(holder: Holder, capacity: number): number {
  const { least, ofSmall, between, ofLarge } = SHARES[holder];
  const share = Math.min(capacity / ofSmall, Math.max(between, capacity / ofLarge), LARGEST_SHARE);
  return Math.max(least, Math.floor(share));
}

/** Counts the entries that each network and site adds to one table. A count starts anew after `window`. */
export class Shares {
  private readonly counts: RecentMap<{ count: number }>;

  constructor(clock: Clock) {
    this.counts = new RecentMap(clock, MAX_HOLDERS);
  }

  /** Counts one more entry. Returns who has had its share already, if anyone has. */
  take(client: Address, capacity: number, window: number): Holder | undefined {
    const over = (holder: Holder, { text }: Address): boolean => {
      const key = `${holder} ${text}`;
      let counter = this.counts.get(key);
      if (!counter) this.counts.set(key, (counter = { count: 0 }), window);
      return ++counter.count > shareOf(holder, capacity);
    };
    // A network that is past its share takes no more of its site's.
    if (over('network', networkOf(client))) return 'network';
    return client.family === 6 && over('site', siteOf(client)) ? 'site' : undefined;
  }
}
