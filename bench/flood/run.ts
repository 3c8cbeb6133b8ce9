// One flood from start to end: who got in while it lasted, what it cost, and how soon the gate recovered.
import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Status } from '../../src/daemon/control/status.js';
import { waitFor } from '../../test/lab/harness/index.js';
import type { SynResult } from '../agents/syns.js';
import { cpuSeconds, report, residentMegabytes, runAgent } from '../lab-run.js';
import { printBots, recovery, sendBots, turnsAway, type Visit } from './bots.js';
import { Outbox, verdictOf } from './mail.js';
import type { Scene } from './scene.js';
import { type Scenario, TIMERS } from './scenarios.js';

const KNOWN = 20;
const ROUND_MS = 400;
const RECOVERY_LIMIT = 3 * TIMERS.rescueAfter;

function packetsSent({ flooder }: Scene): number {
  const counters = /eth0:(.*)/.exec(readFileSync(`/proc/${flooder.pid}/net/dev`, 'utf8'))![1]!;
  return Number(counters.trim().split(/\s+/)[9]);
}

function botTargets(
  during: readonly Visit[],
  after: readonly Visit[],
  { fills }: Scenario,
): [boolean, string][] {
  const share = (visits: readonly Visit[], conforms: boolean, fate: Visit['fate']): [number, number] => {
    const chosen = visits.filter((each) => each.conforms === conforms);
    return [chosen.filter((each) => each.fate === fate).length, chosen.length];
  };
  const both = [...during, ...after];
  const [accepted, bots] = share(both, false, 'accepted');
  const [passed, conforming] = share(both, true, 'accepted');
  const [keptOut, judged] = share(fills === 'none' ? both : after, false, 'kept out');
  return [
    [accepted === 0, `${accepted} of ${bots} bots that do not conform had a message accepted`],
    [
      keptOut === judged,
      `${keptOut} of ${judged} were kept out ${fills === 'none' ? 'during and ' : ''}after it`,
    ],
    [passed === conforming, `${passed} of ${conforming} that conform passed at their first try`],
  ];
}

/** By the resolver's own log. The limit is for each second that the flood touches. */
function lookupTargets({ unbound }: Scene, { evidence }: Scenario, seconds: number): [boolean, string][] {
  if (!evidence) return [];
  const asked = unbound.log.match(/ (\d+\.){3}100\.in-addr\.arpa\. PTR /g)?.length ?? 0;
  const limit = evidence.lookups_per_second;
  return [
    [
      asked > 0 && asked <= limit * Math.ceil(seconds + 1),
      `the resolver was asked about ${asked} forged addresses, ${(asked / seconds).toFixed(1)} a second; the limit is ${limit}`,
    ],
  ];
}

export async function runFlood(scene: Scene, scenario: Scenario): Promise<boolean> {
  const { client, recipients, pid, logFile, mxAt, forged } = scene;
  const { perSecond, copies, fills } = scenario;
  const known = Array.from({ length: KNOWN }, scene.stranger);
  await Promise.all(
    known.map(async (from) => {
      for (const rank of [0, 1]) await client.attempt({ from, to: mxAt(rank) }, { recipients });
    }),
  );

  const before = { cpu: cpuSeconds(pid), memory: residentMegabytes(pid), log: statSync(logFile).size };
  const packets = perSecond * scenario.seconds;
  let flooding = true;
  const flood = runAgent<SynResult>(scene.flooder, 'syns', {
    targets: scene.site.mx.map(({ addresses }) => addresses.at(-1)),
    first: forged.first,
    bits: forged.bits,
    count: Math.ceil(packets / copies),
    perSecond: perSecond / copies,
    copies,
  }).finally(() => (flooding = false));
  await Promise.race([
    flood,
    waitFor('the flood', () => packetsSent(scene) >= perSecond * scenario.lead, 120_000),
  ]);

  const postfix = new Outbox(scene, 'Postfix', scene.postfix);
  const openSmtpd = new Outbox(scene, 'OpenSMTPD', scene.openSmtpd);
  const knownIds: string[] = [];
  let peak = 0;
  async function sendMail(): Promise<void> {
    await openSmtpd.submit();
    for (let round = 0; flooding; round++) {
      // Every other message comes from a network that the gate has never seen, for as long as there are any.
      await postfix.submit(scene.freshSenders[round]);
      await postfix.submit();
      knownIds.push((await client.attempt({ from: known[round % KNOWN]!, to: mxAt(2) }, { recipients })).id);
      peak = Math.max(peak, residentMegabytes(pid));
      await sleep(ROUND_MS);
    }
  }
  const [[during, inTime], held, status, { seconds, cpu, logged, recovered }] = await Promise.all([
    sendBots(scene).then((visits) => [visits, flooding] as const),
    turnsAway(scene),
    scene.sidecar.cli(['status', '--json']).then(({ stdout }) => JSON.parse(stdout) as Status),
    flood.then(async ({ seconds }) => ({
      seconds,
      cpu: (cpuSeconds(pid) - before.cpu) / seconds,
      logged: (statSync(logFile).size - before.log) / seconds / 1000,
      recovered: await recovery(scene, RECOVERY_LIMIT + TIMERS.rescueAfter),
    })),
    sendMail(),
  ]);
  const [after, ...mail] = await Promise.all([
    sendBots(scene),
    postfix.close(false),
    openSmtpd.close(fills === 'primary'),
  ]);

  const passed = knownIds.filter((id) => verdictOf(scene, id) === 'pass; reason=known').length;
  const slowest = Math.max(...scene.postfix.deliveries().map(({ delay }) => delay));
  const named = new Set(readFileSync(logFile, 'utf8').match(forged.inLog)).size;
  const full = [...new Set(status.sets.filter((set) => set.full).map(({ name }) => name))];
  await scene.sidecar.stop();
  printBots(during, after);
  return report([
    [
      packets / seconds >= (perSecond * 5) / 6 && inTime,
      `${Math.round(packets / seconds)} SYNs a second for ${seconds.toFixed(0)} s, ${inTime ? 'past' : 'but not until'} the last bot`,
    ],
    [named > 0, `they reached the gate, whose log names ${named} of their sources`],
    [
      held === (fills === 'none') && held === (full.length === 0),
      `the kernel ${held ? 'still turned bots away' : 'left bots to the greylist'}; status shows as full: ${full.join(', ') || 'nothing'}`,
    ],
    ...botTargets(during, after, scenario),
    [
      recovered !== undefined && recovered <= RECOVERY_LIMIT,
      `the kernel ${recovered === undefined ? 'did not turn bots away again' : `turned bots away ${recovered.toFixed(1)} s`} after the flood; three times rescue_after is ${RECOVERY_LIMIT} s`,
    ],
    ...lookupTargets(scene, scenario, seconds),
    ...mail.flat(),
    [slowest < 2, `by its own log, Postfix took ${slowest} s at most`],
    [
      passed > 0 && passed === knownIds.length,
      `${passed} of ${knownIds.length} sessions of known senders passed as known`,
    ],
    [cpu < 0.25, `the sidecar used ${(cpu * 100).toFixed(1)}% of a core`],
    [peak < 150, `its memory went from ${before.memory.toFixed(0)} to at most ${peak.toFixed(0)} MB`],
    [logged < 20, `its log grew by ${logged.toFixed(1)} KB a second`],
  ]);
}
