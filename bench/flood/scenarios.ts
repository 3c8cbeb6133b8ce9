// The floods, and the configuration of the site that they are aimed at.
import type { Family } from '../../src/base/net/address.js';

export const FULL_RATE = 120_000;
const DEFAULT_CAPACITY = 250_000;

/**
 * In seconds. The hold is shortened, and the bots' pauses with it, so that even the slowest bot is done
 * before `rescue_after` has passed. With the real timers it is, too.
 */
export const TIMERS = { hold: 4, realHold: 10, rescueAfter: 10 };

export interface Scenario {
  readonly about: string;
  readonly family: Family;
  /** Packets, with the copies. */
  readonly perSecond: number;
  readonly copies: number;
  readonly seconds: number;
  /** How much of it is sent before any sender starts, in seconds. */
  readonly lead: number;
  readonly gate: Record<string, unknown>;
  readonly evidence?: { readonly lookups_per_second: number };
  /** Whose tables it fills. A sender that stays after a 4xx must wait only if the primary's are among them. */
  readonly fills: 'none' | 'tickets' | 'primary';
}

/** Below the full rate the tables shrink in step, so that they fill as soon. */
export function scenariosAt(rate: number): Record<string, Scenario> {
  const capacity = Math.round(DEFAULT_CAPACITY * Math.min(1, rate / FULL_RATE));
  const usual = { family: 4, perSecond: rate, copies: 1, gate: { capacity }, fills: 'tickets' } as const;
  return {
    flood: { ...usual, about: 'forged SYNs from a /10', seconds: 30, lead: 4 },
    evidence: {
      ...usual,
      about: 'the same, with [evidence]',
      seconds: 30,
      lead: 4,
      evidence: { lookups_per_second: 50 },
    },
    twice: {
      ...usual,
      about: 'each forged SYN sent twice',
      copies: 2,
      seconds: 25,
      lead: 6,
      gate: { capacity, primary_capacity: Math.max(400, Math.round(capacity / 100)) },
      fills: 'primary',
    },
    trickle: {
      ...usual,
      about: 'a slow trickle',
      perSecond: 60,
      seconds: 20,
      lead: 6,
      gate: { capacity: 300 },
    },
    'one-48': {
      ...usual,
      about: 'forged SYNs from one IPv6 /48',
      family: 6,
      seconds: 17,
      lead: 4,
      fills: 'none',
    },
  };
}

/** All that the site has beside the lab's defaults. */
export function configOf({ gate, evidence }: Scenario): Record<string, unknown> {
  return {
    rotation: {},
    evidence,
    gate: { backend: 'nftables', hold: `${TIMERS.hold}s`, rescue_after: `${TIMERS.rescueAfter}s`, ...gate },
  };
}
