// Policy requests: the verdict alone, greylisting, and a rate rule.
import { join } from 'node:path';
import { type Host, startRedis, waitFor } from '../../test/lab/harness/index.js';
import type { LoadResult } from '../agents/policy-load.js';
import { inLab, median, startAgent } from '../lab-run.js';
import { serveAsInit } from './as-init.js';
import { GREYLISTING, PASS, policySite, type Senders } from './policy-site.js';
import { comparison, figure, type Row, takeTurns } from './row.js';
import { existsSync } from 'node:fs';

const [OURS, BARE, POSTGREY, POSTFWD] = [10031, 10032, 10023, 10040];
const ASK_POSTGREY = { port: POSTGREY, expect: 'action=DEFER_IF_PERMIT' };
const rates = (results: LoadResult[]): number[] => results.map(({ perSecond }) => perSecond);

async function startSyslogd(host: Host, disk: string): Promise<void> {
  await host.install('busybox');
  host.spawn(['busybox', 'syslogd', '-n', '-O', join(disk, 'syslog')]);
  await waitFor('syslogd', () => existsSync(join(disk, 'syslog')));
}

async function startPostgrey(host: Host, disk: string): Promise<void> {
  await Promise.all([host.install('postgrey'), startSyslogd(host, disk)]);
  host.addUser('postgrey');
  await host.sh(
    `install -d -o postgrey ${disk}/postgrey /etc/postgrey; cp /usr/share/postgrey/whitelist_* /etc/postgrey/`,
  );
  const options = [`--inet=127.0.0.1:${POSTGREY}`, `--dbdir=${disk}/postgrey`, '--daemonize'];
  await host.run(['postgrey', ...options]);
  await host.waitForPort(POSTGREY);
}

export const verdictRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk, 'named');
    const { sidecar } = await serveAsInit(site, disk);
    await site.call();
    await startPostgrey(site.host, disk);
    await startAgent(site.host, 'listener', { port: BARE, answer: 'action=DUNNO\n\n' });
    const { ours, bare, postgrey } = await takeTurns({
      ours: () => site.load({ port: OURS, expect: PASS }),
      bare: () => site.load({ port: BARE, expect: 'action=DUNNO' }),
      postgrey: () => site.load(ASK_POSTGREY),
    });
    await sidecar.stop();
    const work = 'Policy verdict, nine in ten for known senders';
    return [
      comparison(work, rates(ours), ['postgrey', rates(postgrey)], '/s', { least: 12 }),
      comparison('The same', rates(ours), ['a Node server that only answers', rates(bare)], '/s'),
      {
        work: 'The same, 99th percentile',
        ours: '',
        peer: `the same Node server, ${figure(median(bare.map(({ p99 }) => p99)))} ms`,
        results: ours.map(({ p99 }) => p99),
        unit: ' ms',
        target: { most: 2 },
      },
    ];
  });

/** None of these verdicts is sent ahead. */
export const askingRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk, 'new');
    await serveAsInit(site, disk);
    await site.call();
    await startPostgrey(site.host, disk);
    const { ours, postgrey } = await takeTurns({
      ours: () => site.load({ port: OURS, expect: `${PASS}fallback` }),
      postgrey: () => site.load(ASK_POSTGREY),
    });
    return [
      comparison(
        'Policy verdict, each read from the kernel',
        rates(ours),
        ['postgrey', rates(postgrey)],
        '/s',
      ),
    ];
  });

const greylistRow = (kind: Senders, work: string, target?: Row['target']): Promise<Row> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk, kind);
    const { sidecar } = await serveAsInit(site, disk, GREYLISTING);
    await site.call();
    await startPostgrey(site.host, disk);
    const { ours, postgrey } = await takeTurns({
      ours: () => site.load({ port: OURS, expect: 'action=450' }),
      postgrey: () => site.load(ASK_POSTGREY),
    });
    const { stdout } = await sidecar.cli(['status', '--json']);
    const stored = (JSON.parse(stdout) as { store: { greylist: number } }).store.greylist;
    const answered = ours.reduce((sum, each) => sum + each.answered, 0);
    if (!(stored >= answered)) throw new Error(`${stored} of ${answered} triplets were stored`);
    await sidecar.stop();
    return comparison(work, rates(ours), ['postgrey', rates(postgrey)], '/s', target);
  });

export const greylistRows = async (): Promise<Row[]> => [
  await greylistRow('rescued', 'Greylisting new triplets on disk', { least: 8 }),
];

export const spfRows = async (): Promise<Row[]> => [
  await greylistRow('nameless', 'Greylisting new triplets, each after an SPF check'),
];

export const rateRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk, 'named');
    const { sidecar } = await serveAsInit(site, disk, {
      rate: [{ by: 'sender', limit: 1_000_000, per: '1h' }],
    });
    await site.call();
    await Promise.all([site.host.install('postfwd'), startSyslogd(site.host, disk)]);
    const rule = 'id=R1; action=rate(sender/1000000/3600/450 4.7.1 slow down)';
    await site.host.run([
      'postfwd1',
      '--daemon',
      `--rule=${rule}`,
      `--port=${POSTFWD}`,
      '--user=nobody',
      '--group=nogroup',
      '--nodns',
    ]);
    await site.host.waitForPort(POSTFWD);
    const { ours, postfwd } = await takeTurns({
      ours: () => site.load({ port: OURS, expect: PASS, senders: 1000 }),
      postfwd: () => site.load({ port: POSTFWD, expect: 'action=', senders: 1000 }),
    });
    await sidecar.stop();
    return [comparison('A rate rule', rates(ours), ['postfwd', rates(postfwd)], '/s', { least: 4 })];
  });

/** Redis runs on the same two cores. */
export async function sharedRows(): Promise<Row[]> {
  const run = (store?: string): Promise<number> =>
    inLab(async (lab, disk) => {
      const site = await policySite(lab, disk, 'rescued');
      await startRedis(site.host, 'bench');
      const { sidecar } = await serveAsInit(site, disk, { ...GREYLISTING, store });
      await site.call();
      const { perSecond } = await site.load({ port: OURS, expect: 'action=450' });
      await sidecar.stop();
      return perSecond;
    });
  const { shared, alone } = await takeTurns({
    shared: () => run('redis://:bench@127.0.0.1'),
    alone: () => run(),
  });
  return [comparison('Greylisting new triplets through Redis', shared, ['on disk alone', alone], '/s')];
}
