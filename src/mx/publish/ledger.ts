/**
 * Which MX sets senders may hold. A set is held until every name server has answered with another, and
 * expires its TTL plus grace after that. It has at most one entry for each set of the cycle, and two more.
 */

/** A place in the cycle; records that are not ours; or whatever was served before we looked. */
export type Served = number | 'foreign' | 'unknown';

export interface Sighting {
  /** One name server, for one domain. */
  readonly source: string;
  /** Absent if it did not answer. */
  readonly served?: { readonly set: Served; readonly ttl: number } | undefined;
}

interface Entry {
  ttl: number;
  /** The sources that have moved on. */
  cleared: ReadonlySet<string>;
  expires: number;
}

export class Ledger {
  private readonly entries = new Map<Served, Entry>();

  constructor(private readonly grace: number) {}

  /** Any server may be giving this set out. */
  hold(set: Served, ttl: number): void {
    const longest = Math.max(ttl, this.entries.get(set)?.ttl ?? 0);
    this.entries.set(set, { ttl: longest, cleared: new Set(), expires: Infinity });
  }

  /** Takes in one round of questions to all servers. `offered` stays held, since any may yet take it up. */
  observe(round: readonly Sighting[], offered: number, now: number): void {
    const answers = round.flatMap(({ served }) => served ?? []);
    for (const { set, ttl } of answers) if (!this.entries.has(set)) this.hold(set, ttl);
    for (const [set, entry] of this.entries) {
      if (entry.expires < Infinity && !answers.some((answer) => answer.set === set)) continue;
      // A server that raises the TTL of one of our sets may have raised that of a set which we never saw.
      for (const answer of answers) {
        const alike = set === 'unknown' || (set === 'foreign') === (answer.set === 'foreign');
        if (alike) entry.ttl = Math.max(entry.ttl, answer.ttl);
      }
      const cleared = round.filter(({ source, served }) =>
        served ? served.set !== set : entry.cleared.has(source),
      );
      entry.cleared = new Set(cleared.map(({ source }) => source));
      const gone = set !== offered && cleared.length === round.length;
      entry.expires = gone ? now + entry.ttl + this.grace : Infinity;
    }
  }

  expire(now: number): void {
    for (const [set, { expires }] of this.entries) if (expires <= now) this.entries.delete(set);
  }

  /** `expires` is Infinity while a server may be giving the set out. */
  list(): { set: Served; ttl: number; expires: number }[] {
    return [...this.entries].map(([set, { ttl, expires }]) => ({ set, ttl, expires }));
  }
}
