/**
 * Opens the gate to senders that it has just refused, once DNS speaks for them. No packet waits for this:
 * a sender gains by it on its next SYN.
 *
 *     listed              Admitted at every MX.
 *     named               Admitted at every MX but the primary, which a conforming sender must still meet.
 *     named, and staying  Its domain has visited a primary and not fallen back within the hold. Admitted
 *                         at the primary too, until a host of that domain falls back.
 */
import { messageOf } from '../../../base/errors.js';
import type { Address } from '../../../base/net/address.js';
import { Shares } from '../../../base/net/shares.js';
import { RecentMap } from '../../../base/recent-map.js';
import { hashedKey } from '../../../base/store/store.js';
import type { Refusal, SetSpec } from '../../../gate/program.js';
import type { SetsAndStore } from '../../../gate/sender-records.js';
import { isKnown } from '../../../gate/sets.js';
import { GreylistRecords } from '../greylist-table.js';
import { domainOf } from './domain.js';
import type { Standing } from './standing.js';

const MAX_WATCHED = 10_000;
const LOOK_EVERY = 100;

export interface VouchingOptions extends SetsAndStore {
  /** What the networks' shares of the store are reckoned from. */
  readonly storeCapacity: () => number;
}

/** Keys are on disk: keep this. */
const stayingKey = (domain: string): string => hashedKey(`stays ${domain}`);

export class Vouching {
  /** Named visitors to a primary, oldest first, each until its hold has passed. */
  private readonly watched = new Map<string, { client: Address; domain: string; since: number }>();
  /** When a host of each domain last fell back. */
  private readonly fallbacks: RecentMap<number>;
  private readonly shares: Shares;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: VouchingOptions) {
    this.fallbacks = new RecentMap(options.clock, MAX_WATCHED);
    this.shares = new Shares(options.clock);
  }

  /** In the store, so that the other machines and the next run know these domains too. */
  private get staying(): GreylistRecords {
    const { specs, storeCapacity } = this.options;
    return new GreylistRecords(
      this.options,
      'stays',
      storeCapacity(),
      specs().vouched.namedAtPrimary.lifetime,
    );
  }

  /** True if the gate would now admit the sender where it refused it. `since` is when it did. Never rejects. */
  async refused(client: Address, reason: Refusal, standing: Standing, since: number): Promise<boolean> {
    const { listed, named, namedAtPrimary } = this.options.specs().vouched;
    if (standing.kind === 'listed') return this.admit(listed, client);
    if (standing.kind !== 'named') return false;
    const admitted = this.admit(named, client);
    if (reason !== 'primary') return admitted;
    const domain = domainOf(standing.name);
    if (await this.stays(domain)) return this.admit(namedAtPrimary, client);
    if (!this.watched.has(client.text) && this.watched.size < MAX_WATCHED) {
      this.watched.set(client.text, { client, domain, since });
      this.timer ??= setInterval(() => void this.review(), LOOK_EVERY).unref();
    }
    return false;
  }

  /** The sets into which its first refused SYN would put it. Changes nothing. */
  async foresee(standing: Standing): Promise<SetSpec[]> {
    const { listed, named, namedAtPrimary } = this.options.specs().vouched;
    if (standing.kind !== 'named') return standing.kind === 'listed' ? [listed] : [];
    return (await this.stays(domainOf(standing.name))) ? [named, namedAtPrimary] : [named];
  }

  /** Never rejects. */
  async fellBack(standing: Standing): Promise<void> {
    if (standing.kind !== 'named') return;
    const { clock, specs } = this.options;
    const domain = domainOf(standing.name);
    this.fallbacks.set(domain, clock.elapsed(), specs().vouched.named.lifetime);
    if (await this.stays(domain)) await this.staying.table.delete(stayingKey(domain)).catch(() => {});
  }

  /** The store reports its own faults. */
  private async stays(domain: string): Promise<boolean> {
    return (await this.staying.table.get(stayingKey(domain)).catch(() => undefined)) !== undefined;
  }

  /** Runs by itself. A test with its own clock calls it. Never rejects. */
  async review(): Promise<void> {
    const { clock, specs } = this.options;
    const { visited, vouched } = specs();
    for (const [key, { client, domain, since }] of this.watched) {
      if (clock.elapsed() < since + visited.lifetime) break;
      this.watched.delete(key);
      if ((this.fallbacks.get(domain) ?? -Infinity) >= since || this.needsNoHelp(client)) continue;
      if (!this.admit(vouched.namedAtPrimary, client)) continue;
      await this.staying.add(client, stayingKey(domain), clock.now()).catch(() => {});
    }
    if (this.watched.size === 0) this.close();
  }

  close(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** Another machine may have seen it fall back. If the gate cannot be asked, it is not shut either. */
  private needsNoHelp(client: Address): boolean {
    const { sets, specs } = this.options;
    try {
      return isKnown(sets, specs().known, client);
    } catch {
      return true;
    }
  }

  /** Without room, the sender waits for rescue. */
  private admit(set: SetSpec, client: Address): boolean {
    const { sets, faults } = this.options;
    try {
      if (sets.remaining(set, client) > 0) return true;
      if (this.shares.take(client, set.capacity, set.lifetime)) return false;
      sets.add(set, [[client, set.lifetime]]);
      return true;
    } catch (error) {
      faults.warn('cannot admit a sender that DNS speaks for', {
        client: client.text,
        error: messageOf(error),
      });
      return false;
    }
  }
}
