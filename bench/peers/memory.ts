// Memory at rest, and memory and speed with 100,000 and a million known senders and triplets.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { addSite } from '../../test/lab/harness/index.js';
import { inLab, median, residentMegabytes, runAgent } from '../lab-run.js';
import { serveAsInit } from './as-init.js';
import { GREYLIST_ALL, policySite } from './policy-site.js';
import { comparison, figure, type Row, takeTurns } from './row.js';

const SIZES = [100_000, 1_000_000];

const atRest = (): Promise<number> =>
  inLab(async (lab, disk) => {
    const { pid } = await serveAsInit(await addSite(lab), disk, { rotation: {} });
    await sleep(3000);
    return residentMegabytes(pid);
  });

/** Each decision reads a verdict from the kernel, and looks up and stores a new triplet. */
const holding = (
  filled: string,
  count: number,
): Promise<{ start: number; megabytes: number; own: number; micros: number }> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk);
    await site.host.sh(`cp -r ${filled} ${join(disk, 'state')}; sync -f ${disk}`);
    const started = performance.now();
    const { sidecar, pid } = await serveAsInit(site, disk, GREYLIST_ALL);
    const start = (performance.now() - started) / 1000;
    const { sets } = JSON.parse((await sidecar.cli(['status', '--json'])).stdout) as {
      sets: { size: number }[];
    };
    if (!sets.some(({ size }) => size === count)) throw new Error('the known senders are not in the kernel');
    await site.call();
    const { perSecond } = await site.load({ port: 10031, expect: 'action=450' });
    const megabytes = residentMegabytes(pid);
    const own = residentMegabytes(pid, 'Pss_Anon');
    await sidecar.stop();
    return { start, megabytes, own, micros: 1e6 / perSecond };
  });

export const memoryRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const host = await lab.host('filler');
    for (const count of SIZES)
      await runAgent(host, 'fill-store', { stateDir: join(disk, `${count}`), count });
    const [few, many] = SIZES.map((count) => () => holding(join(disk, `${count}`), count));
    const { resting, small, large } = await takeTurns({
      resting: async () => ({ start: 0, micros: 0, own: 0, megabytes: await atRest() }),
      small: few!,
      large: many!,
    });
    const pick = (results: typeof large, key: keyof (typeof large)[number]): number[] =>
      results.map((each) => each[key]);
    const memory = { ours: '', peer: '', unit: ' MB' } as const;
    const ours = `${figure(median(pick(large, 'own')))} MB without mapped files; starts in ${figure(median(pick(large, 'start')))} s`;
    return [
      { ...memory, work: 'Memory at rest', results: pick(resting, 'megabytes'), target: { most: 110 } },
      {
        ...memory,
        work: 'Memory under load, with a million known senders and triplets',
        ours,
        results: pick(large, 'megabytes'),
        target: { most: 300 },
      },
      comparison(
        'Greylisting a new triplet with those',
        pick(large, 'micros'),
        ['with 100,000', pick(small, 'micros')],
        ' µs',
        { most: 1.5 },
      ),
    ];
  });
