/** Asks every name server for every domain's MX set. */
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import { formatHostPort, type HostPort } from '../../base/net/host-port.js';
import { ASK_TIMEOUT, askMx } from './ask.js';
import { listedServers, MAX_SERVERS } from './name-servers.js';
import type { Reading } from './survey.js';

const DOMAINS_AT_ONCE = 16;
const FIND_EVERY = 300_000;
/** Resolvers go on asking a former server while they have its NS record: two days, in the large registries. */
const FORMER_FOR = 2 * 86_400_000;

interface Found {
  readonly at: number;
  /** With the last time that the NS records named each. */
  readonly servers: Map<string, { address: HostPort; namedAt: number }>;
}

export class Checker {
  private readonly found = new Map<string, Found>();

  constructor(
    private readonly config: Config,
    private readonly find: (domain: string) => Promise<HostPort[]>,
    private readonly clock: Clock,
    private readonly signal?: AbortSignal,
  ) {}

  /** Has at least one reading for each domain. Never rejects. */
  async round(): Promise<Reading[]> {
    const readings: Reading[][] = [];
    const waiting = this.config.domains.entries();
    const work = async (): Promise<void> => {
      for (const [index, domain] of waiting) readings[index] = await this.check(domain);
    };
    await Promise.all(Array.from({ length: DOMAINS_AT_ONCE }, work));
    return readings.flat();
  }

  private async check(domain: string): Promise<Reading[]> {
    const read = async (address: HostPort): Promise<Reading> => {
      const result = await askMx(address, domain, { timeout: ASK_TIMEOUT, signal: this.signal });
      return { domain, server: formatHostPort(address), result };
    };
    const listed = listedServers(this.config);
    if (listed) return Promise.all(listed.map(read));
    try {
      const { at, servers } = await this.serversOf(domain);
      const readings = await Promise.all([...servers.values()].map(({ address }) => read(address)));
      for (const { server, result } of readings) {
        // A former server that has let go of the zone misleads no one.
        if (result.kind === 'failed' && servers.get(server)?.namedAt !== at) servers.delete(server);
      }
      return readings;
    } catch (error) {
      return [{ domain, server: 'the name server', result: { kind: 'failed', cause: messageOf(error) } }];
    }
  }

  private async serversOf(domain: string): Promise<Found> {
    const at = this.clock.elapsed();
    const known = this.found.get(domain);
    if (known && at - known.at < FIND_EVERY) return known;
    try {
      const former = [...(known?.servers ?? [])].filter(([, { namedAt }]) => at - namedAt < FORMER_FOR);
      const servers = new Map(former.sort(([, a], [, b]) => b.namedAt - a.namedAt).slice(0, MAX_SERVERS));
      for (const address of await this.find(domain))
        servers.set(formatHostPort(address), { address, namedAt: at });
      this.found.set(domain, { at, servers });
      return { at, servers };
    } catch (error) {
      if (known) return known;
      throw error;
    }
  }
}
