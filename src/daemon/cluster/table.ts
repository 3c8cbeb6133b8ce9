/**
 * A table that is kept both on this node's disk and in Redis. Of two records for a key, the one that
 * expires later wins, so nodes can catch up in any order.
 */
import { EventEmitter } from 'node:events';
import { expiryOf, type TableAdapter, type TableName } from '../../base/store/store.js';
import { type Link, PREFIX } from './link.js';

const BATCH = 1000;
/** A little over the longest that anything is kept: the thesis preset's ten years. */
const LONGEST_LIFE = 3660 * 86_400_000;
/** The expiry, and a value, which in every table is a number. MERGE has the same test. */
const RECORD = /^(?=.{1,55}$)\d+ -?\d+(?:\.\d+)?$/;
/**
 * Each key has two arguments: its record and its milliseconds left. The last is the latest credible expiry.
 * Returns how many were news. MGET, unlike GET, takes a key of another type for absent.
 */
const MERGE = `
local news, latest = 0, tonumber(ARGV[#ARGV])
for index, key in ipairs(KEYS) do
  local record, old = ARGV[index * 2 - 1], redis.call('MGET', key)[1] or ''
  local expiry = #old < 56 and tonumber(old:match('^(%d+) %-?%d+$') or old:match('^(%d+) %-?%d+%.%d+$') or 0) or 0
  if expiry > latest or expiry < tonumber(record:match('^%d+')) then
    redis.call('SET', key, record, 'PX', ARGV[index * 2])
    news = news + 1
  end
end
return news`;

type Records = readonly (readonly [key: string, record: string])[];

/** What no node would have written counts as absent, and the next write replaces it. */
function credible(record: string | null | undefined): string {
  return record && RECORD.test(record) && expiryOf(record) <= Date.now() + LONGEST_LIFE ? record : '';
}

export class SharedTable extends EventEmitter implements TableAdapter {
  readonly opts = {};
  private readonly prefix: string;

  constructor(
    name: TableName,
    private readonly local: TableAdapter,
    private readonly link: Link,
    private readonly onLost: (error: unknown) => void,
  ) {
    super();
    this.prefix = `${PREFIX}:${name}:`;
  }

  /** With Redis away, another node may have what our own copy lacks. So "absent" is then a rejection. */
  async get<Value>(key: string): Promise<Value | undefined> {
    const [shared, own] = await Promise.allSettled([
      this.link.send<(string | null)[]>('MGET', this.prefix + key).then(([record]) => credible(record)),
      this.local.get<string>(key) as Promise<string | undefined>,
    ]);
    const records = [shared, own].flatMap((each) =>
      each.status === 'fulfilled' && each.value ? each.value : [],
    );
    const [latest] = records.sort((a, b) => expiryOf(b) - expiryOf(a));
    if (shared.status === 'rejected' && expiryOf(latest ?? '') <= Date.now()) throw shared.reason;
    return latest as Value | undefined;
  }

  /** The disk goes first, so that its capacity also bounds what this node puts into Redis. */
  async set(key: string, record: string): Promise<void> {
    await this.local.set(key, record);
    if (this.link.up) this.merge([[key, record]]).catch(this.onLost);
  }

  /** What this node never had may be another's, and stays. */
  async delete(key: string): Promise<boolean> {
    const had = await this.local.delete(key);
    if (had && this.link.up) await this.link.send('DEL', this.prefix + key);
    return had;
  }

  clear(): Promise<void> {
    return this.local.clear();
  }

  /** Our own records, then Redis's, which may repeat them. */
  async *batches(): AsyncGenerator<Records[number][]> {
    yield* this.local.batches();
    if (this.link.up) yield* this.sharedBatches();
  }

  /** Gives Redis what it has missed. True if there was any. */
  async push(): Promise<boolean> {
    let news = 0;
    for await (const batch of this.local.batches()) news += await this.merge(batch);
    return news > 0;
  }

  private async *sharedBatches(): AsyncGenerator<Records[number][]> {
    let cursor = '0';
    do {
      const [next, keys] = await this.link.send<[string, string[]]>(
        'SCAN',
        cursor,
        'MATCH',
        `${this.prefix}*`,
        'COUNT',
        `${BATCH}`,
      );
      cursor = next;
      if (keys.length === 0) continue;
      const records = await this.link.send<(string | null)[]>('MGET', ...keys);
      yield keys.map((key, index) => [key.slice(this.prefix.length), credible(records[index])] as const);
    } while (cursor !== '0');
  }

  private merge(records: Records): Promise<number> {
    const now = Date.now();
    const live = records.filter(([, record]) => expiryOf(record) > now);
    const keys = live.map(([key]) => this.prefix + key);
    const values = live.flatMap(([, record]) => [record, `${expiryOf(record) - now}`]);
    return this.link.send('EVAL', MERGE, `${keys.length}`, ...keys, ...values, `${now + LONGEST_LIFE}`);
  }
}
