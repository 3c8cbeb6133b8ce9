// The simulated bots of table 3.3, and what became of them.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Behaviour, simulate } from '../../test/lab/harness/index.js';
import { type Bot, BOTS } from '../scorecard/bots.js';
import type { Scene } from './scene.js';
import { TIMERS } from './scenarios.js';

const GAP_MS = 25;
const PROBE_GAP_MS = 500;
const FATES = ['kept out', 'greylisted', 'accepted', 'other'] as const;

export interface Visit {
  readonly row: string;
  /** As far as the gate can tell: it goes from the primary to the secondary within the hold. */
  readonly conforms: boolean;
  readonly fate: (typeof FATES)[number];
}

async function visit({ client, family, site, stranger }: Scene, { row, behaviour }: Bot): Promise<Visit> {
  const pause = behaviour.route({
    mx: site.mx.map(({ name }, preference) => ({ name, preference })),
    expired: [],
    attempt: 0,
  })[1]?.afterMs;
  const conforms = pause !== undefined && pause < TIMERS.realHold * 1000;
  const scaled: Behaviour = {
    route: (view) =>
      behaviour.route(view).map(({ mx, afterMs = 0 }) => ({
        mx,
        source: family === 6 ? 'ipv6' : 'main',
        afterMs: (afterMs * TIMERS.hold) / TIMERS.realHold,
      })),
  };
  const from = stranger();
  const { id, trace } = await simulate(client, {
    behaviour: scaled,
    sources: { main: from, otherNetwork: from, ipv6: from },
    recipient: `spam@${site.domain}`,
    tries: 1,
    retryMs: 0,
  });
  const replies = trace.filter((line) => !/: (refused|timeout)$/.test(line));
  const refusal = replies.every((line) => /Greylisted/.test(line)) ? 'greylisted' : 'other';
  return {
    row: pause ? `${row}, ${conforms ? 'within' : 'past'} the hold` : row,
    conforms,
    fate: id ? 'accepted' : replies.length === 0 ? 'kept out' : refusal,
  };
}

/** The slow ones, which stand last, start first. */
export function sendBots(scene: Scene): Promise<Visit[]> {
  const bots = BOTS.filter(({ thesis }) => thesis);
  return Promise.all(
    bots.map((bot, index) => sleep((bots.length - index) * GAP_MS).then(() => visit(scene, bot))),
  );
}

/** Whether the kernel drops a stranger's SYN to a tertiary, and the one that follows it. */
export async function turnsAway({ client, stranger, mxAt }: Scene): Promise<boolean> {
  const connection = await client.connect({ from: stranger(), to: mxAt(2), timeoutMs: 1500 });
  if (connection.outcome === 'connected') await connection.close();
  return connection.outcome === 'timeout';
}

/** Seconds until it does. Undefined if it has not after `limit` seconds. */
export async function recovery(scene: Scene, limit: number): Promise<number | undefined> {
  const start = performance.now();
  for (let seconds = 0; seconds <= limit; seconds = (performance.now() - start) / 1000) {
    if (await turnsAway(scene)) return seconds;
    await sleep(PROBE_GAP_MS);
  }
  return undefined;
}

export function printBots(during: readonly Visit[], after: readonly Visit[]): void {
  const line = (name: string, cells: readonly unknown[]): void =>
    console.log(
      name.padEnd(48) + cells.map((cell, at) => String(cell).padStart(FATES[at % 4]!.length + 2)).join(''),
    );
  console.log(`${'Simulated bots'.padEnd(50)}${'During the flood'.padEnd(39)}After it`);
  line('', [...FATES, ...FATES]);
  for (const row of new Set(during.map((each) => each.row))) {
    const counts = (visits: readonly Visit[]): number[] =>
      FATES.map((fate) => visits.filter((each) => each.row === row && each.fate === fate).length);
    line(row, [during, after].flatMap(counts));
  }
}
