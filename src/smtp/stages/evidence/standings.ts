/**
 * Looks senders up, and remembers the answers. SYNs can be forged, so the lookups that they cause have a
 * rate limit and a resolver of their own, and cannot take anything from those of live sessions.
 */
import type { Clock } from '../../../base/clock.js';
import type { Address } from '../../../base/net/address.js';
import { PerSecond } from '../../../base/per-second.js';
import { RecentMap } from '../../../base/recent-map.js';
import type { EvidenceSettings } from '../../../config/sections/evidence.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import { askWithin } from '../envelope/lookups.js';
import { andThen } from '../../../base/eventually.js';
import type { Eventually } from '../stage.js';
import { type Facts, lookUp, type Sources, type Standing, standingOf } from './standing.js';

const MAX_CACHED = 50_000;
/** A missing name is asked for again sooner, since that is what an operator mends. */
const KEEP = { name: 3_600_000, noName: 300_000, failure: 10_000 };
/** A dropped SYN is sent again after 1, 3 and 7 s, so a later answer would come too late for its try. */
const SYN_TIMEOUT = 6500;
const OVER_RATE: Standing = { kind: 'unknown', cause: 'over evidence.lookups_per_second' };

export interface StandingsOptions {
  readonly clock: Clock;
  readonly forSessions: Resolver;
  readonly forSyns: Resolver;
}

export class Standings {
  /** Senders looked up since the start, and SYNs that were not, for want of rate. */
  readonly counts = { session: 0, syn: 0, over_rate: 0 };
  private readonly rate: PerSecond;
  private cache: Record<'session' | 'syn', RecentMap<Eventually<Facts>>>;
  private sources: Sources = { lists: [], byName: () => undefined };
  private readonly judged = new WeakMap<Facts, { sources: Sources; mtaName?: string; standing: Standing }>();
  private perSecond = 0;

  constructor(private readonly options: StandingsOptions) {
    this.rate = new PerSecond(options.clock);
    this.cache = this.emptyCache();
  }

  configure(settings: EvidenceSettings, sources: Sources): void {
    if (JSON.stringify(sources.lists) !== JSON.stringify(this.sources.lists)) this.cache = this.emptyCache();
    [this.sources, this.perSecond] = [sources, settings.lookups_per_second];
  }

  /** Asks nothing. */
  isListed(client: Address, mtaName?: string): boolean {
    const facts = this.settled(client) ?? { names: [], weight: 0 };
    return standingOf(client, facts, this.sources, mtaName).kind === 'listed';
  }

  /** For a client that has completed a handshake. It takes `time` at most. */
  ofSession(client: Address, time: number, mtaName?: string): Eventually<Standing> {
    const facts =
      this.settled(client) ?? this.cache.session.get(client.text) ?? this.start('session', client, time);
    return andThen(facts, (found) => this.judge(client, found, mtaName));
  }

  ofSyn(client: Address): Eventually<Standing> {
    let facts = this.settled(client) ?? this.cache.syn.get(client.text);
    if (!facts && this.rate.add() > this.perSecond) {
      this.counts.over_rate++;
      return OVER_RATE;
    }
    facts ??= this.start('syn', client, SYN_TIMEOUT);
    return andThen(facts, (found) => standingOf(client, found, this.sources));
  }

  /** A sender that comes again is judged again only if its facts, the MTA's name or the lists have changed. */
  private judge(client: Address, facts: Facts, mtaName?: string): Standing {
    const { sources } = this;
    const last = this.judged.get(facts);
    if (last?.sources === sources && last.mtaName === mtaName) return last.standing;
    const standing = standingOf(client, facts, sources, mtaName);
    this.judged.set(facts, { sources, mtaName, standing });
    return standing;
  }

  private emptyCache(): Standings['cache'] {
    const { clock } = this.options;
    return { session: new RecentMap(clock, MAX_CACHED), syn: new RecentMap(clock, MAX_CACHED) };
  }

  /** A full answer serves both kinds of lookup. A failure of one says nothing about the other. */
  private settled({ text }: Address): Facts | undefined {
    const whole = (facts: Eventually<Facts> | undefined): Facts | undefined =>
      facts instanceof Promise || facts?.nameFailure || facts?.allowListFailure ? undefined : facts;
    return whole(this.cache.session.get(text)) ?? whole(this.cache.syn.get(text));
  }

  private start(lane: 'session' | 'syn', client: Address, time: number): Promise<Facts> {
    const cache = this.cache[lane];
    const resolver = lane === 'syn' ? this.options.forSyns : this.options.forSessions;
    const running = lookUp(client, this.sources.lists, askWithin(resolver, time)).then((facts) => {
      const failed = facts.nameFailure ?? facts.allowListFailure;
      cache.set(client.text, facts, failed ? KEEP.failure : facts.names.length > 0 ? KEEP.name : KEEP.noName);
      return facts;
    });
    cache.set(client.text, running, time);
    this.counts[lane]++;
    return running;
  }
}
