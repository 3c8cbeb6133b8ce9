// Policy requests: the verdict alone, greylisting, and a rate rule.
import { join } from 'node:path';
import { type Host, startRedis, waitFor } from '../../test/lab/harness/index.js';
import type { LoadResult } from '../agents/policy-load.js';
import { inLab, startAgent } from '../lab-run.js';
import { serveAsInit } from './as-init.js';
import { GREYLIST_ALL, PASS, policySite } from './policy-site.js';
import { comparison, type Row, takeTurns } from './row.js';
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
    const site = await policySite(lab, disk);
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
    const work = 'Policy verdict from the kernel gate';
    return [
      comparison(work, rates(ours), ['postgrey', rates(postgrey)], '/s', { least: 12 }),
      comparison(work, rates(ours), ['a Node server that only answers', rates(bare)], '/s'),
      {
        work: 'The same, 99th percentile',
        ours: '',
        peer: '',
        results: ours.map(({ p99 }) => p99),
        unit: ' ms',
        target: { most: 2 },
      },
    ];
  });

export const greylistRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk);
    const { sidecar } = await serveAsInit(site, disk, GREYLIST_ALL);
    await site.call();
    await startPostgrey(site.host, disk);
    const { ours, postgrey } = await takeTurns({
      ours: () => site.load({ port: OURS, expect: 'action=450' }),
      postgrey: () => site.load(ASK_POSTGREY),
    });
    await sidecar.stop();
    return [
      comparison('Greylisting new triplets', rates(ours), ['postgrey', rates(postgrey)], '/s', { least: 8 }),
    ];
  });

export const rateRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const site = await policySite(lab, disk);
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
      const site = await policySite(lab, disk);
      await startRedis(site.host, 'bench');
      const { sidecar } = await serveAsInit(site, disk, { ...GREYLIST_ALL, store });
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
