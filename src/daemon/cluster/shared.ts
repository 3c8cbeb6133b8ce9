/** What a node keeps in Redis: the store's tables, the rate counters and the rotation's secret. */

import { messageOf } from '../../base/errors.js';
import { type Log, rateLimited } from '../../base/log.js';
import { keepSecret, loadSecret, readSecret, type Secret } from '../../mx/rotation/secret.js';
import type { Counters } from '../../base/store/counters.js';
import {
  keyvTable,
  type LocalStore,
  type Store,
  type Table,
  type TableName,
  TABLES,
} from '../../base/store/store.js';
import { sharedCounters } from './counters.js';
import { Link, PREFIX } from './link.js';
import type { StoreUrl } from '../../config/sections/store.js';
import { SharedTable } from './table.js';

const FIRST_WINS = `redis.call('SET', KEYS[1], ARGV[1], 'NX') return redis.call('GET', KEYS[1])`;

export class SharedStore implements Store {
  readonly link: Link;
  readonly counters: Counters;
  secret: Secret;
  private readonly tables: Map<TableName, SharedTable>;
  /** While true, nobody can have been given an order from our secret. */
  private secretIsUnused: boolean;
  private secretFault: string | undefined;

  constructor(
    url: StoreUrl,
    private readonly stateDir: string,
    local: LocalStore,
    ownCounters: Counters,
    private readonly log: Log,
  ) {
    this.link = new Link(url, log);
    this.counters = sharedCounters(this.link, ownCounters);
    const faults = rateLimited(log, 'Redis faults', () => 1);
    const onLost = (error: unknown): void =>
      faults.warn('cannot write to Redis', { error: messageOf(error) });
    this.tables = new Map(
      TABLES.map((name) => [name, new SharedTable(name, local.adapter(name), this.link, onLost)]),
    );
    this.secretIsUnused = readSecret(stateDir) === undefined;
    this.secret = loadSecret(stateDir, log);
  }

  /** Never rejects: a node that cannot reach Redis starts alone. */
  async start(): Promise<void> {
    await this.link.start();
    if (this.link.up) await this.agreeOnSecret();
    else if (this.secretIsUnused) {
      this.log.warn('starting with a new secret, which the other nodes lack until we reach Redis');
    }
    this.secretIsUnused = false;
  }

  table<V>(name: TableName): Table<V> {
    return keyvTable(this.tables.get(name) as SharedTable);
  }

  /** The first secret to reach Redis is everyone's. True if ours has changed. */
  async agreeOnSecret(): Promise<boolean> {
    try {
      const ours = this.secret.key.toString('hex');
      const agreed = await this.link.send<string>('EVAL', FIRST_WINS, '1', `${PREFIX}:secret`, ours);
      if (agreed === this.secret.key.toString('hex')) return false;
      if (!/^[0-9a-f]{64}$/.test(agreed)) throw new Error(`the key ${PREFIX}:secret is damaged. Delete it.`);
      this.secret = { key: Buffer.from(agreed, 'hex'), continuous: this.secretIsUnused };
      keepSecret(this.stateDir, this.secret.key, this.log);
      this.log.info("took over the other nodes' secret");
      return true;
    } catch (error) {
      const fault = messageOf(error);
      if (this.link.up && fault !== this.secretFault) {
        this.log.error('cannot agree on the secret', { error: (this.secretFault = fault) });
      }
      return false;
    }
  }

  /** Gives Redis what it has missed. True if there was any. */
  async push(): Promise<boolean> {
    let news = false;
    for (const table of this.tables.values()) news = (await table.push()) || news;
    return news;
  }

  close(): void {
    this.link.close();
  }
}
