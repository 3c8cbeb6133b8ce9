/** Remembers logos and failures, and rations the fetches that senders can cause. */
import type { Clock } from '../../../../base/clock.js';
import { type Address, networkOf, siteOf } from '../../../../base/net/address.js';
import { RecentMap } from '../../../../base/recent-map.js';
import { BimiFailure } from './failure.js';

const MINUTE = 60_000;
const CAPACITY = 500;
const KEPT = { logo: 60 * MINUTE, failure: 5 * MINUTE };
/** One fetch is a logo with its certificate. A network is a /24 or a /48. */
export const FETCHES = { atOnce: 16, perMinute: 120, perNetwork: 10 } as const;

export class LogoCache {
  private readonly done: RecentMap<Promise<Buffer>>;
  private readonly running = new Map<string, Promise<Buffer>>();
  /** The network of each fetch in this minute. */
  private started: string[] = [];
  private since = -Infinity;

  constructor(private readonly clock: Clock) {
    this.done = new RecentMap(clock, CAPACITY);
  }

  get(key: string, client: Address | undefined, fetch: () => Promise<Buffer>): Promise<Buffer> {
    const known = this.done.get(key) ?? this.running.get(key);
    if (known) return known;
    if (!this.admit(client)) return Promise.reject(new BimiFailure('too many fetches', 'temperror'));
    const logo = fetch();
    const keep = (lifetime: number) => (): void => {
      this.running.delete(key);
      this.done.set(key, logo, lifetime);
    };
    this.running.set(key, logo);
    logo.then(keep(KEPT.logo), keep(KEPT.failure));
    return logo;
  }

  private admit(client: Address | undefined): boolean {
    const now = this.clock.elapsed();
    if (now - this.since >= MINUTE) [this.since, this.started] = [now, []];
    const network = client ? (client.family === 4 ? networkOf : siteOf)(client).text : '';
    const room =
      this.running.size < FETCHES.atOnce &&
      this.started.length < FETCHES.perMinute &&
      this.started.filter((each) => each === network).length < FETCHES.perNetwork;
    if (room) this.started.push(network);
    return room;
  }
}
