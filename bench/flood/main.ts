// `npm run flood`: a bounded SYN flood at every MX address, inside the lab, while a real Postfix sends.
import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Status } from '../../src/daemon/control/status.js';
import {
  addSite,
  RESOLVER,
  SmtpClient,
  startPostfix,
  startUnbound,
  stubsFor,
} from '../../test/lab/harness/index.js';
import type { SynResult } from '../agents/syns.js';
import { benchmark, cpuSeconds, inLab, median, report, residentMegabytes, runAgent } from '../lab-run.js';
import { serve } from '../serve.js';

const PER_SECOND = Math.min(1_000_000, Number(process.argv[2] ?? 120_000));
const SECONDS = 30;
const FLOODER = '203.0.113.66';
const KNOWN = Array.from({ length: 20 }, (_, index) => `198.19.${index}.7`);
/** Every other message comes from a network that the gate has never seen. */
const FRESH = Array.from({ length: 200 }, (_, index) => `198.18.${index}.7`);

await benchmark(() =>
  inLab(async (lab, disk) => {
    const site = await addSite(lab, { ipv6: false });
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), { stubs: stubsFor([site]) });
    const flooder = await lab.host('flooder', { addresses: [FLOODER] });
    await site.host.sh(`ip route add 100.64.0.0/10 via ${FLOODER} dev eth0 onlink`);
    const { sidecar, pid, logFile } = await serve(site, disk, { rotation: {} });
    const receiver = await startPostfix(site.host, { domains: [site.domain], milter: true });
    const host = await lab.host('sender', { addresses: [...KNOWN, ...FRESH], resolver: RESOLVER });
    const transports = FRESH.map((_, index) => `fresh${index}@sender.test=fresh${index}:`);
    const postfix = await startPostfix(host, {
      main: [`sender_dependent_default_transport_maps = inline:{ ${transports.join(', ')} }`],
      master: FRESH.map(
        (address, index) => `fresh${index} unix - - n - - smtp -o smtp_bind_address=${address}`,
      ),
    });
    const client = new SmtpClient(host);
    const recipients = [`a@${site.domain}`];
    const mx = await client.mx(site.domain);
    await Promise.all(
      KNOWN.map(async (from) => {
        for (const { ipv4 } of mx.slice(0, 2)) await client.attempt({ from, to: ipv4! }, { recipients });
      }),
    );

    const before = { cpu: cpuSeconds(pid), memory: residentMegabytes(pid), log: statSync(logFile).size };
    const targets = site.mx.map(({ addresses }) => addresses[0]);
    const count = PER_SECOND * SECONDS;
    let flooding = true;
    const flood = runAgent<SynResult>(flooder, 'syns', {
      targets,
      first: '100.64.0.0',
      bits: 22,
      count,
      perSecond: PER_SECOND,
    }).finally(() => (flooding = false));
    const ids: string[] = [];
    const knownIds: string[] = [];
    let peak = 0;
    for (let round = 0; flooding && round < FRESH.length; round++) {
      ids.push(await postfix.submit({ sender: `fresh${round}@sender.test`, recipients }));
      ids.push(await postfix.submit({ recipients }));
      const target = { from: KNOWN[round % KNOWN.length]!, to: mx[2]!.ipv4! };
      knownIds.push((await client.attempt(target, { recipients })).id);
      peak = Math.max(peak, residentMegabytes(pid));
      await sleep(400);
    }
    const { seconds } = await flood;
    const cpu = (cpuSeconds(pid) - before.cpu) / seconds;
    const logged = (statSync(logFile).size - before.log) / seconds / 1000;
    const status = JSON.parse((await sidecar.cli(['status', '--json'])).stdout) as Status;

    const deliveries = (await Promise.all(ids.map((id) => postfix.waitForDeliveries(id)))).flat();
    const verdictOf = (id: string): string =>
      receiver.mailbox.messages(id)[0]?.headers('X-MXFallback')[0]?.split('; client')[0] ?? 'lost';
    await sleep(1000);
    const verdicts = new Map<string, number>();
    for (const verdict of ids.map(verdictOf)) verdicts.set(verdict, (verdicts.get(verdict) ?? 0) + 1);
    const delays = deliveries.map(({ delay }) => delay);
    const sent = deliveries.filter(({ status }) => status === 'sent').length;
    const known = knownIds.filter((id) => verdictOf(id) === 'pass; reason=known').length;
    const full = status.sets.filter((set) => set.full).map(({ name }) => name);
    await sidecar.stop();
    return report([
      [
        count / seconds >= 100_000,
        `${Math.round(count / seconds)} SYNs a second for ${seconds.toFixed(0)} s`,
      ],
      [
        sent === ids.length,
        `${sent} of ${ids.length} messages delivered at the first try: ${[...verdicts].map(([verdict, each]) => `${each} ${verdict}`).join(', ')}`,
      ],
      [Math.max(...delays) < 2, `delay ${median(delays)} s in the median, ${Math.max(...delays)} s at most`],
      [known === knownIds.length, `${known} of ${knownIds.length} sessions of known senders passed as known`],
      [cpu < 0.25, `the sidecar used ${(cpu * 100).toFixed(1)}% of a core`],
      [peak < 150, `its memory went from ${before.memory.toFixed(0)} to at most ${peak.toFixed(0)} MB`],
      [logged < 20, `its log grew by ${logged.toFixed(1)} KB a second`],
      [full.length > 0, `status shows as full: ${full.join(', ')}`],
    ]);
  }),
);
