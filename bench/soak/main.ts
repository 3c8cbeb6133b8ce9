// `npm run soak [-- MINUTES]`: ten minutes of mixed traffic, with a rotation every 10 s and a reload every 15 s.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { addSite, SmtpClient } from '../../test/lab/harness/index.js';
import type { TrafficResult } from '../agents/soak-traffic.js';
import {
  benchmark,
  inLab,
  median,
  report,
  residentMegabytes,
  runAgent,
  startAgent,
  withChildren,
} from '../lab-run.js';
import { startResolver } from '../peers/as-init.js';
import { nodeOfItsOwn, serve } from '../serve.js';

const SECONDS = Math.min(14, Number(process.argv[2] ?? 10)) * 60;
const HELD = Array.from({ length: 50 }, (_, index) => `198.19.${index}.7`);
/** Far enough from those that a spoilt request cannot name one, and so make it known. */
const FRESH = Array.from({ length: 250 }, (_, index) => `198.18.${index}.201`);
const CHANGES = {
  rotation: { interval: '10s', ttl: '1s', grace: '9s' },
  evidence: {},
  helo: {},
  limits: { recipients_per_message: 100 },
  rate: [{ by: 'sender', limit: 1_000_000, per: '1m' }],
  journal: { megabytes: 32 },
};

await benchmark(() =>
  inLab(async (lab, disk) => {
    const site = await addSite(lab, { ipv6: false });
    await startResolver(lab, HELD);
    const dns = { listen: ['127.0.0.1', site.nameserver], nameservers: [{ name: 'ns.other.test' }] };
    const { sidecar, pid, logFile } = await serve(site, disk, { ...CHANGES, dns }, nodeOfItsOwn(disk));
    await startAgent(site.host, 'listener', { port: 25 });
    const senders = await lab.host('senders', { addresses: [...HELD, ...FRESH] });
    const [client, callers] = [new SmtpClient(senders), join(disk, 'callers.json')];
    const published = async (): Promise<{ primary: string; secondary: string }> => {
      const [first, second] = await client.mx(site.domain, site.nameserver);
      return { primary: first!.ipv4!, secondary: second!.ipv4! };
    };
    await startAgent(senders, 'callers', { ...(await published()), sources: HELD, each: 10, file: callers });

    async function outcome(from: string, to: string): Promise<string> {
      const connection = await client.connect({ from, to });
      await connection.close();
      return connection.outcome;
    }

    /** A sender that conforms and a bot, each from a new network. Returns what went wrong, if anything. */
    async function visit(server: string, bot: string): Promise<string[]> {
      const { primary, secondary } = await published();
      const turnedAway = outcome(bot, secondary);
      const seen = [
        await outcome(server, primary),
        await outcome(server, secondary),
        await turnedAway,
      ].join();
      return seen === 'refused,connected,timeout' ? [] : [`the gate, for ${server} and ${bot}: ${seen}`];
    }

    let running = true;
    const traffic = runAgent<TrafficResult>(site.host, 'soak-traffic', { callers, seconds: SECONDS }).finally(
      () => (running = false),
    );
    const samples: { memory: number; descriptors: number }[] = [];
    const wrong: string[] = [];
    for (let round = 0; running; round++) {
      const pause = sleep(5000);
      samples.push({
        memory: residentMegabytes(pid),
        descriptors: withChildren(pid).flatMap((each) => readdirSync(`/proc/${each}/fd`)).length,
      });
      if (round % 3 === 2) await sidecar.signal('SIGHUP');
      if (round < FRESH.length / 2) wrong.push(...(await visit(FRESH[round * 2]!, FRESH[round * 2 + 1]!)));
      await pause;
    }
    const result = await traffic;
    wrong.push(...result.wrong);
    const { code, stderr } = await sidecar.stop();

    // The first fifth is left out: the heap and the bounded caches are still filling.
    const fifth = Math.floor(samples.length / 5);
    const byFifth = (key: 'memory' | 'descriptors'): number[] =>
      [1, 2, 3, 4].map((part) =>
        Math.round(median(samples.slice(part * fifth, (part + 1) * fifth).map((each) => each[key]))),
      );
    const [memory, descriptors] = [byFifth('memory'), byFifth('descriptors')];
    const log = readFileSync(logFile, 'latin1');
    const times = (words: string): number => log.split(` info ${words} `).length - 1;
    for (const [kind, count] of Object.entries(result.counts)) console.log(`${count} ${kind}`);
    console.log(`${times('rotation')} rotations, ${times('reloaded')} reloads`);
    return report([
      [
        wrong.length === 0,
        `${wrong.length} wrong verdicts or answers${wrong.map((each) => `\n  ${each}`).join('')}`,
      ],
      [memory[3]! <= memory[0]! * 1.05, `memory, in each fifth after the first: ${memory.join(', ')} MB`],
      [descriptors[3]! <= descriptors[0]! + 5, `descriptors: ${descriptors.join(', ')}`],
      [code === 0 && stderr === '', `it stopped with ${code}${stderr && `, and said: ${stderr}`}`],
    ]);
  }),
);
