/** The addresses that have passed the greylist once, which ends all doubt about them. */
import type { Address } from '../../base/net/address.js';
import { hashedKey } from '../../base/store/store.js';
import type { Config } from '../../config/schema.js';
import { GreylistRecords } from './greylist-table.js';
import type { Services } from './services.js';

/** Use renews a record, but only this often in its lifetime. */
const RENEWALS = 10;

/** Keys are on disk: keep this. */
const keyOf = ({ text }: Address): string => hashedKey(`passed ${text}`);

/** Like the store, it may reject. */
export class PassedAddresses {
  private readonly records: GreylistRecords;
  private readonly lifetime: number;

  constructor(
    { greylist, store_capacity }: Config,
    private readonly services: Pick<Services, 'store' | 'clock'>,
  ) {
    this.lifetime = greylist.remember;
    this.records = new GreylistRecords(services, 'address', store_capacity, this.lifetime);
  }

  async has(client: Address): Promise<boolean> {
    const { table } = this.records;
    const [since, now] = [await table.get(keyOf(client)), this.services.clock.now()];
    if (since === undefined) return false;
    if (now - since > this.lifetime / RENEWALS) await table.set(keyOf(client), now, this.lifetime);
    return true;
  }

  async add(client: Address): Promise<void> {
    if (!(await this.has(client))) await this.records.add(client, keyOf(client), this.services.clock.now());
  }
}
