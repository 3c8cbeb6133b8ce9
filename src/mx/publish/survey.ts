/** What each name server last said, and which set of the cycle that is. */
import type { OrderedSet } from '../../base/net/mx.js';
import type { MxAnswer, MxResult } from './ask.js';
import { namesOf } from './cycle.js';
import type { Served, Sighting } from './ledger.js';
import { describeServer, type ServerStatus } from './status.js';

/** BIND keeps a record for at most a week, and other resolvers for less. */
const LONGEST_TTL = 7 * 86_400_000;

export interface Reading {
  readonly domain: string;
  readonly server: string;
  readonly result: MxResult;
}

export class Survey {
  private readonly places: ReadonlyMap<string, number>;
  private latest = new Map<string, { status: ServerStatus; set: Served | undefined }>();

  constructor(cycle: readonly OrderedSet[]) {
    this.places = new Map(cycle.map((set) => [JSON.stringify(namesOf(set)), set.slot]));
  }

  /** A server that is missing from the round is forgotten. */
  record(readings: readonly Reading[], at: number): Sighting[] {
    const before = this.latest;
    this.latest = new Map();
    return readings.map(({ domain, server, result }) => {
      const source = `${server} ${domain}`;
      if (result.kind === 'failed') {
        const status = { domain, server, last: before.get(source)?.status.last, problem: result.cause };
        this.latest.set(source, { status, set: undefined });
        return { source };
      }
      const { records, ttl } = result;
      const set = this.recognise(result);
      const status = { domain, server, last: { records, ttl, at }, problem: undefined };
      this.latest.set(source, { status, set });
      return { source, served: { set, ttl: Math.min(ttl * 1000, LONGEST_TTL) } };
    });
  }

  /** The answers of the latest round. */
  answers(): Served[] {
    return [...this.latest.values()].flatMap(({ set }) => set ?? []);
  }

  /** Names a server that did not answer with this set. Undefined if all did. */
  dissent(place: number): string | undefined {
    if (this.latest.size === 0) return 'no name server has been asked yet';
    for (const { status, set } of this.latest.values()) if (set !== place) return describeServer(status);
    return undefined;
  }

  servers(): ServerStatus[] {
    return [...this.latest.values()].map(({ status }) => status);
  }

  private recognise({ records }: MxAnswer): Served {
    // Senders pick at random among equal preferences, which is no order at all.
    if (new Set(records.map(({ priority }) => priority)).size < records.length) return 'foreign';
    return this.places.get(JSON.stringify(records.map(({ exchange }) => exchange))) ?? 'foreign';
  }
}
