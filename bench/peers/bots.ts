// The CPU that it takes to turn a bot away.
//
// Ours is the sidecar's, plus the kernel's. The kernel works inside the sender's call, so that share is what
// the sender takes beyond the same SYNs sent to a host that drops them unseen. postscreen's is that of
// Postfix's processes alone: the kernel's share of its handshakes is left out, in its favour.
import { addSite, type Host, type Site, startPostfix } from '../../test/lab/harness/index.js';
import type { SynResult } from '../agents/syns.js';
import { cpuSeconds, inLab, runAgent } from '../lab-run.js';
import { serveAsInit, startResolver } from './as-init.js';
import { comparison, type Row, takeTurns } from './row.js';
import { setTimeout as sleep } from 'node:timers/promises';

const BOTS = '198.51.100.7';
/** About the most that postscreen takes here, and the thesis's peak. The first also warms both up. */
const PACES = [
  { perSecond: 5000, count: 20_000, most: 0.05 },
  { perSecond: 50, count: 500, most: 0.25 },
];

/** Microseconds for each bot. What the processes would have used meanwhile with no bots is included. */
async function costOf(pid: number, count: number, work: () => Promise<number>): Promise<number> {
  const before = cpuSeconds(pid);
  const kernel = await work();
  // The last tickets are saved after 3 s.
  await sleep(3500);
  return ((cpuSeconds(pid) - before + kernel) / count) * 1e6;
}

const routeBack = (host: Host): Promise<unknown> =>
  host.sh(
    `ip route add 198.18.0.0/16 via ${BOTS} dev eth0 onlink; ip route add 100.64.0.0/10 via ${BOTS} dev eth0 onlink`,
  );

export const botRows = (): Promise<Row[]> =>
  inLab(async (lab, disk) => {
    const sites = [];
    for (const domain of ['example.test', 'blind.test', 'postscreen.test'])
      sites.push(await addSite(lab, { domain, size: 3 }));
    const [ours, blind, peer] = sites as [Site, Site, Site];
    await startResolver(lab);
    const bots = await lab.host('bots', { addresses: [BOTS] });
    await bots.sh('ip route add local 198.18.0.0/16 dev lo');
    await Promise.all(sites.map(({ host }) => routeBack(host)));
    await blind.host.install('nftables');
    await blind.host.run([
      'nft',
      'table inet blind { chain in { type filter hook prerouting priority -400; tcp dport 25 drop; }; }',
    ]);
    const { sidecar, pid } = await serveAsInit(ours, disk);
    const postfix = await startPostfix(peer.host, {
      main: ['postscreen_greet_action = drop'],
      master: ['smtp inet n - n - 1 postscreen', 'smtpd pass - - n - - smtpd'],
    });
    const master = (await postfix.process.pid)!;

    const rows: Row[] = [];
    let skip = 0;
    for (const { most, ...pace } of PACES) {
      // Half at the primary and a quarter at each of the others, as in the thesis. Each SYN comes twice.
      const syns = ({ mx }: Site): Promise<SynResult> => {
        const targets = [0, 1, 0, 2].map((rank) => mx[rank]!.addresses[0]);
        return runAgent(bots, 'syns', {
          ...pace,
          targets,
          first: '100.64.0.0',
          bits: 22,
          skip: (skip += pace.count),
          copies: 2,
        });
      };
      const results = await takeTurns({
        ours: async () => {
          const unseen = await syns(blind);
          return costOf(pid, pace.count, async () => (await syns(ours)).cpuSeconds - unseen.cpuSeconds);
        },
        postscreen: () =>
          costOf(master, pace.count, () =>
            runAgent(bots, 'early-talkers', { ...pace, target: peer.mx[0]!.addresses[0] }).then(() => 0),
          ),
      });
      const work = `CPU to turn a bot away, at ${pace.perSecond.toLocaleString('en')} a second`;
      rows.push(comparison(work, results.ours, ['postscreen', results.postscreen], ' µs', { most }));
    }
    const { problems } = JSON.parse((await sidecar.cli(['status', '--json'])).stdout) as {
      problems: string[];
    };
    if (problems.length > 0) throw new Error(problems.join('\n'));
    await sidecar.stop();
    return rows;
  });
