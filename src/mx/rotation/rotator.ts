/**
 * Follows the schedule through time. `onChange` runs synchronously before a new set is handed to DNS,
 * so the gate always knows a set before any sender does.
 */
import type { MxSet, OrderedSet } from '../../base/net/mx.js';
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { type Margins, marginsOf } from './margins.js';
import { expiryOf, liveSlots, type Schedule, setFor, slotAt } from './schedule.js';

/** Of the MX records when nothing rotates. */
export const FIXED_TTL_SECONDS = 600;

export interface RotationState {
  readonly published: OrderedSet;
  /** Newest first, and never two of one group. */
  readonly live: readonly OrderedSet[];
}

export interface Rotator {
  /** Catches up with the clock, and returns the time of the next change. */
  advance(): number;
  state(): RotationState;
  currentMx(): MxSet;
  /** To be called before an answer with the MX set is sent. Another node's query names its slot. */
  noteQuery(slot?: number): void;
  /** Makes every set live that may have been asked for, when we cannot hear all queries. */
  assumeQueries(): void;
}

export type RotationListener = (state: RotationState) => void;

function mxSetOf({ hosts }: OrderedSet, since: number, ttl: number): MxSet {
  return { serial: Math.floor(since / 1000) >>> 0, ttl, names: hosts.map(({ name }) => name) };
}

function fixedRotator(config: Config, clock: Clock, onChange: RotationListener): Rotator {
  const published = { slot: 0, group: 0, hosts: config.mx };
  const state = { published, live: [published] };
  const mx = mxSetOf(published, clock.now(), FIXED_TTL_SECONDS);
  onChange(state);
  return {
    advance: () => Infinity,
    state: () => state,
    currentMx: () => mx,
    noteQuery() {},
    assumeQueries() {},
  };
}

function turningRotator(
  schedule: Schedule,
  { early, late, unheard = -Infinity }: Margins,
  byQuery: boolean,
  clock: Clock,
  onChange: RotationListener,
): Rotator {
  const linger = schedule.ttl + schedule.grace;
  const lastQuery = new Map<number, number>();
  function assumeQueries(now: number): void {
    for (const slot of liveSlots(schedule, now, early)) {
      lastQuery.set(slot, Math.min(now, (slot + 1) * schedule.interval + late));
    }
  }
  // An earlier run may have answered queries until a moment ago.
  assumeQueries(clock.now());
  const wantedUntil = (slot: number): number =>
    Math.max((lastQuery.get(slot) ?? -Infinity) + linger, (slot + 1) * schedule.interval + unheard);
  const endOf = (slot: number): number =>
    Math.min(expiryOf(schedule, slot), byQuery ? wantedUntil(slot) : Infinity);

  let state: RotationState;
  let mx: MxSet;
  let signature = '';
  let validFrom = Infinity;
  let validUntil = -Infinity;

  function recompute(now: number): void {
    const slot = slotAt(schedule, now - late);
    const possible = liveSlots(schedule, now, early);
    const slots = possible.filter((each) => endOf(each) > now);
    for (const old of lastQuery.keys()) if (!possible.includes(old)) lastQuery.delete(old);
    validFrom = now;
    const nextLive = (slotAt(schedule, now + early) + 1) * schedule.interval - early;
    validUntil = Math.min((slot + 1) * schedule.interval + late, nextLive, ...slots.map(endOf));
    const next = `${slot}:${slots.join()}`;
    if (next === signature) return;
    state = { published: setFor(schedule, slot), live: slots.map((each) => setFor(schedule, each)) };
    if (!signature.startsWith(`${slot}:`)) {
      mx = mxSetOf(state.published, slot * schedule.interval, schedule.ttl / 1000);
    }
    signature = next;
    onChange(state);
  }

  function advance(): number {
    const now = clock.now();
    if (now < validFrom || now >= validUntil) recompute(now);
    return validUntil;
  }

  advance();
  return {
    advance,
    state: () => state,
    currentMx() {
      advance();
      return mx;
    },
    noteQuery(slot = state.published.slot) {
      if (!byQuery) return;
      const now = clock.now();
      lastQuery.set(slot, now);
      if (!state.live.some((set) => set.slot === slot)) recompute(now);
    },
    assumeQueries() {
      if (!byQuery) return;
      assumeQueries(clock.now());
      recompute(clock.now());
    },
  };
}

/** Calls `onChange` once before it returns. */
export function createRotator(
  config: Config,
  secret: Buffer,
  clock: Clock,
  onChange: RotationListener,
): Rotator {
  if (!config.rotation) return fixedRotator(config, clock, onChange);
  const schedule = { ...config.rotation, hosts: config.mx, secret };
  return turningRotator(schedule, marginsOf(config), config.rotation.activation === 'query', clock, onChange);
}

/** How long a sender may go on using records that this configuration published. */
export function cacheLifetime({ rotation }: Config): number {
  return rotation ? rotation.ttl + rotation.grace : FIXED_TTL_SECONDS * 1000;
}
