/** Who may add to a table: each network and site has its share, and so has each address family. */
import type { Clock } from '../clock.js';
import { type Address, networkOf, siteOf } from '../net/address.js';
import { type Holder, Shares } from '../net/shares.js';
import { RecentMap } from '../recent-map.js';

const FAMILY_PART = 1 / 5;
const LEAST_FOR_FAMILY = 16;

/** A /24 or a /48. Whatever is kept for each /64, one owner could have 65,536 times. */
export function ownerOf(client: Address): string {
  return client.family === 4 ? `${networkOf(client).text}/24` : `${siteOf(client).text}/48`;
}

export class Room {
  private readonly shares: Shares;
  private readonly families: RecentMap<{ count: number }>;

  constructor(clock: Clock) {
    this.shares = new Shares(clock);
    this.families = new RecentMap(clock, Infinity);
  }

  /** Counts one more entry, or returns who has had its share. A count starts anew after `window`. */
  take(client: Address, capacity: number, window: number): Holder | 'family' | undefined {
    let family = this.families.get(`${client.family}`);
    if (!family) this.families.set(`${client.family}`, (family = { count: 0 }), window);
    if (family.count >= Math.max(LEAST_FOR_FAMILY, capacity * FAMILY_PART)) return 'family';
    const over = this.shares.take(client, capacity, window);
    if (!over) family.count++;
    return over;
  }
}
