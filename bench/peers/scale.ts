// A busy site beside one with ten times its senders, list entries and journal.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Host } from '../../test/lab/harness/index.js';
import { inLab, residentMegabytes, runAgent } from '../lab-run.js';
import { serveAsInit } from './as-init.js';
import { GREYLISTING, policySite } from './policy-site.js';
import { comparison, type Row, takeTurns } from './row.js';

const USUAL = { senders: 100_000, listed: 10_000, visitors: 100_000 };
const TIMES = 10;
/** Each figure's row and unit. */
const FIGURES = {
  start: ['Start-up', ' s'],
  micros: ['`serve`: greylisting a new triplet', ' µs'],
  serving: ['`serve`: memory under that load', ' MB'],
  explainTime: ['`explain` for a domain: time', ' s'],
  explainMemory: ['`explain`: peak memory', ' MB'],
  reportTime: ['`report`: time', ' s'],
  reportMemory: ['`report`: peak memory', ' MB'],
} as const;
type Figures = Record<keyof typeof FIGURES, number>;

async function fill(host: Host, stateDir: string, times: number): Promise<void> {
  await runAgent(host, 'fill-store', { stateDir, count: USUAL.senders * times });
  await runAgent(host, 'fill-journal', { stateDir, visitors: USUAL.visitors * times });
  const entries = Array.from({ length: USUAL.listed * times }, (_, number) =>
    number % 2 ? `partner${number}.test` : `11.${number >> 16}.${(number >> 8) & 255}.${number & 255}`,
  );
  writeFileSync(`${stateDir}.allowed`, `${entries.join('\n')}\n`);
}

/** Seconds and megabytes. The output must hold `expected`. */
async function timed(host: Host, args: string[], expected: string): Promise<[number, number]> {
  await host.install('time');
  const command = ['/usr/bin/time', '-f', '%e %M', process.execPath, 'dist/cli.js', ...args];
  const { stdout, stderr } = await host.run(command, { timeoutMs: 300_000 });
  if (!stdout.includes(expected)) throw new Error(`no "${expected}" in: ${stdout.slice(0, 2000)}`);
  const [seconds, kilobytes] = stderr.trim().split('\n').at(-1)!.split(' ').map(Number);
  return [seconds!, kilobytes! / 1024];
}

const measure = (filled: string, times: number): Promise<Figures> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk, 'rescued');
    await site.host.install('nftables');
    await site.host.sh(`cp -r ${filled} ${join(disk, 'state')}; sync -f ${disk}`);
    const allowlist = { providers: [], files: [`${filled}.allowed`] };
    const started = performance.now();
    const { sidecar, pid } = await serveAsInit(site, disk, { ...GREYLISTING, allowlist });
    const start = (performance.now() - started) / 1000;
    const { sets } = JSON.parse((await sidecar.cli(['status', '--json'])).stdout) as {
      sets: { size: number }[];
    };
    if (!sets.some(({ size }) => size === USUAL.senders * times))
      throw new Error('the known senders are not in the kernel');

    const config = ['--config', sidecar.configFile];
    const [explainTime, explainMemory] = await timed(
      site.host,
      ['explain', 'firm0.test', ...config],
      'a@firm0.test',
    );
    const [reportTime, reportMemory] = await timed(
      site.host,
      ['report', '--json', '--no-lookups', ...config],
      `"messages":${(USUAL.visitors * times) / 10}`,
    );
    await site.call();
    const { perSecond } = await site.load({ port: 10031, expect: 'action=450' });
    const serving = residentMegabytes(pid);
    await sidecar.stop();
    return { start, micros: 1e6 / perSecond, serving, explainTime, explainMemory, reportTime, reportMemory };
  });

export const scaleRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const host = await lab.host('filler');
    for (const times of [1, TIMES]) await fill(host, join(disk, `${times}`), times);
    const { usual, large } = await takeTurns({
      usual: () => measure(join(disk, '1'), 1),
      large: () => measure(join(disk, `${TIMES}`), TIMES),
    });
    return Object.entries(FIGURES).map(([key, [work, unit]]) => {
      const pick = (results: Figures[]): number[] => results.map((each) => each[key as keyof Figures]);
      return comparison(work, pick(large), ['a tenth of the size', pick(usual)], unit, {
        most: key === 'micros' ? 1.5 : TIMES,
      });
    });
  });
