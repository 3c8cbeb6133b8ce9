/** `watch`: each decision as it is made, until it is interrupted. */
import { setTimeout as sleep } from 'node:timers/promises';
import { loadPlaces } from '../config/load.js';
import { ask, NotRunning, QUESTION_TIMEOUT } from '../daemon/control/socket.js';
import type { News } from '../daemon/journal/feed.js';
import { describe, timed } from './happening.js';
import { count, safeJson } from './print.js';

const ASK_EVERY = 250;

function lines({ missed, entries }: News, json: boolean, packets: boolean): string[] {
  const happenings = entries.map(timed);
  if (json) return [...(missed > 0 ? [{ event: 'missed', count: missed }] : []), ...happenings].map(safeJson);
  return [
    ...(missed > 0 ? [`Decisions not shown: ${count(missed)}. "mxfallback explain" reads the journal.`] : []),
    ...happenings.map(
      (each) =>
        `${each.time}  ${each.client ?? 'hidden'} > ${each.mx ?? 'unknown'}  ${describe(each, packets)}`,
    ),
  ];
}

/** Waits until the reader has taken it. False if the reader is gone. */
const write = (text: string): Promise<boolean> =>
  new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));

export async function watch(file: string, json: boolean): Promise<void> {
  const places = loadPlaces(file);
  let { cursor } = await ask(places, { command: 'watch' }, QUESTION_TIMEOUT);
  let away = false;
  process.stdout.on('error', () => {});
  console.error('Watching. Ctrl-C ends it.');
  for (;;) {
    await sleep(ASK_EVERY);
    let news: News;
    try {
      news = await ask(places, { command: 'watch', cursor }, QUESTION_TIMEOUT);
    } catch (error) {
      if (!(error instanceof NotRunning)) throw error;
      if (!away) console.error('The sidecar does not answer. Waiting for it.');
      away = true;
      continue;
    }
    if (away || news.cursor.run !== cursor.run) console.error('The sidecar is back.');
    [away, cursor] = [false, news.cursor];
    const shown = lines(news, json, places.gate.backend === 'nftables');
    if (shown.length > 0 && !(await write(`${shown.join('\n')}\n`))) return;
  }
}
