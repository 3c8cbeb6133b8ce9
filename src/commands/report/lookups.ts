/** Asks DNS about the senders that never reached SMTP, of which the journal has only addresses. */
import { setTimeout as sleep } from 'node:timers/promises';
import { parseAddress } from '../../base/net/address.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import { askWithin } from '../../smtp/stages/envelope/lookups.js';
import { lookUp, type Sources, standingOf } from '../../smtp/stages/evidence/standing.js';
import { cameBack } from './assess.js';
import type { Sender } from './sender.js';

export interface LookupLimits {
  readonly senders: number;
  readonly perSecond: number;
  /** Milliseconds, after which no lookup starts. */
  readonly time: number;
  /** Milliseconds for one sender. */
  readonly each: number;
}

export const LIMITS: LookupLimits = { senders: 1000, perSecond: 50, time: 20_000, each: 3000 };
/** If this many fail before one is answered, the resolver is taken for dead. */
const HOPELESS = 50;

export interface LookupCounts {
  /** Held up, and never seen in SMTP. The next three add up to it. */
  readonly wanted: number;
  readonly answered: number;
  readonly failed: number;
  readonly skipped: number;
}

/** A queue comes back and begins at the primary. A forged SYN is not sent again, and so draws no reset. */
function promise(sender: Sender): number {
  const retransmitted = sender.refused?.event === 'reset';
  return 4 * Number(cameBack(sender)) + 2 * Number(!sender.waiting?.failed) + Number(retransmitted);
}

export function neverReachedSmtp({ waiting, helo, verdicts }: Sender): boolean {
  return waiting !== undefined && helo === undefined && !verdicts.denylist;
}

/** Gives each sender that it gets to a `standing`, the most promising first. */
export async function lookUpSenders(
  senders: readonly Sender[],
  resolver: Resolver,
  sources: Sources,
  limits: LookupLimits = LIMITS,
): Promise<LookupCounts> {
  const chosen = senders.toSorted((a, b) => promise(b) - promise(a) || b.last - a.last);
  const end = performance.now() + limits.time;
  const running: Promise<void>[] = [];
  let [answered, failed] = [0, 0];

  async function examine(sender: Sender): Promise<void> {
    const address = parseAddress(sender.client)!;
    const facts = await lookUp(address, sources.lists, askWithin(resolver, limits.each));
    const standing = standingOf(address, facts, sources);
    sender.standing = standing;
    if (standing.kind === 'unknown') return void failed++;
    answered++;
    sender.name = standing.name;
  }

  for (const sender of chosen.slice(0, limits.senders)) {
    if (running.length > 0) await sleep(1000 / limits.perSecond);
    if (performance.now() > end || (answered === 0 && failed >= HOPELESS)) break;
    running.push(examine(sender));
  }
  await Promise.all(running);
  return { wanted: senders.length, answered, failed, skipped: senders.length - running.length };
}
