/**
 * A sender whose own DNS is slow could take up all of the resolver's room, and so fail the lookups that would
 * have refused it. So the lookups for its envelope, SPF, DKIM and DMARC, dozens for one message, count against
 * its network. This also tells a resolver that is crowded from one that is dead, which must not hold mail up.
 */
import type { Clock } from '../../base/clock.js';
import { ownerOf } from '../../base/store/room.js';
import type { Lookup, Resolver } from '../../protocols/dns/resolver.js';
import { NO_ROOM } from '../../protocols/dns/servers.js';
import type { Eventually, Message, SessionView } from './stage.js';

/** Lookups in flight for one /24 or /48, and for one address family. A resolver has room for 512. */
export const LOOKUPS_OF = { owner: 96, family: 256 } as const;
/** The optional checks have room of their own: for one /24 or /48, and in all. */
const OPTIONAL_LOOKUPS = { owner: 32, all: 96 } as const;
const PROBE_EVERY = 1000;
const REFUSED = { kind: 'failed', cause: NO_ROOM } as const;

const lackedRoom = (answer: Lookup): boolean => answer.kind === 'failed' && answer.cause === NO_ROOM;

export class LookupShares implements Resolver {
  /** When a lookup that counts against nobody last found no room. */
  lastCrowded = -Infinity;
  private readonly crowded = new WeakSet<Message>();
  private readonly held = new Map<string, number>();
  private inFlight = 0;
  private answers = false;
  private probing: Promise<boolean> | undefined;
  private nextProbe = -Infinity;

  constructor(
    private readonly resolver: Resolver,
    private readonly clock: Clock,
    /** A name that no sender can make slow. */
    public ownDomain: string,
  ) {}

  readonly lookup: Resolver['lookup'] = async (name, type) => {
    const answer = await this.send(() => this.resolver.lookup(name, type));
    if (lackedRoom(answer)) this.lastCrowded = this.clock.elapsed();
    return answer;
  };

  /** For the message that the session has in hand. */
  resolverFor({ peer: { client }, message }: SessionView): Resolver {
    const [owner, family] = client ? [ownerOf(client), `IPv${client.family}`] : ['hidden', 'no family'];
    return {
      lookup: async (name, type) => {
        const fits = this.hold(owner, 1) <= LOOKUPS_OF.owner;
        const admitted = this.hold(family, 1) <= LOOKUPS_OF.family && fits;
        try {
          const answer = admitted ? await this.send(() => this.resolver.lookup(name, type)) : REFUSED;
          if (lackedRoom(answer)) this.crowded.add(message);
          return answer;
        } finally {
          this.hold(owner, -1);
          this.hold(family, -1);
        }
      },
    };
  }

  /** For checks that refuse nothing. They use up no share, and a lack of room is not held against the message. */
  optionalResolverFor({ peer: { client } }: SessionView): Resolver {
    const owner = `optional ${client ? ownerOf(client) : 'hidden'}`;
    return {
      lookup: async (name, type) => {
        const fits = this.hold(owner, 1) <= OPTIONAL_LOOKUPS.owner;
        const admitted = this.hold('optional', 1) <= OPTIONAL_LOOKUPS.all && fits;
        try {
          return admitted ? await this.send(() => this.resolver.lookup(name, type)) : REFUSED;
        } finally {
          this.hold(owner, -1);
          this.hold('optional', -1);
        }
      },
    };
  }

  /** Whether one of the message's own lookups found no room. */
  crowdedOut(message: Message): boolean {
    return this.crowded.has(message);
  }

  /** Whether the resolver answers about our own domain. If there is no room to ask, the last result stands. */
  isAlive(): Eventually<boolean> {
    if (this.probing || this.clock.elapsed() < this.nextProbe) return this.probing ?? this.answers;
    return (this.probing = this.resolver.lookup(this.ownDomain, 'MX').then((answer) => {
      this.probing = undefined;
      if (lackedRoom(answer)) return this.answers;
      this.nextProbe = this.clock.elapsed() + PROBE_EVERY;
      return (this.answers = answer.kind !== 'failed');
    }));
  }

  private async send<T>(lookup: () => Promise<T>): Promise<T> {
    // Asked ahead, while there is still room, and first in line once there is none.
    if (++this.inFlight >= LOOKUPS_OF.owner) void this.isAlive();
    try {
      return await lookup();
    } finally {
      this.inFlight--;
    }
  }

  private hold(holder: string, change: number): number {
    const count = (this.held.get(holder) ?? 0) + change;
    if (count > 0) this.held.set(holder, count);
    else this.held.delete(holder);
    return count;
  }
}

/** They go with the resolver, so that a reload gives nobody a new share. */
const sharesFor = new WeakMap<Resolver, LookupShares>();

export function lookupShares(resolver: Resolver, clock: Clock, ownDomain: string): LookupShares {
  const shares = sharesFor.get(resolver) ?? new LookupShares(resolver, clock, ownDomain);
  sharesFor.set(resolver, shares);
  shares.ownDomain = ownDomain;
  return shares;
}

/** The resolver, as far as the session's client may use it. */
export function resolverFor(resolver: Resolver, session: SessionView): Resolver {
  return resolver instanceof LookupShares ? resolver.resolverFor(session) : resolver;
}

export function optionalResolverFor(resolver: Resolver, session: SessionView): Resolver {
  return resolver instanceof LookupShares ? resolver.optionalResolverFor(session) : resolver;
}
