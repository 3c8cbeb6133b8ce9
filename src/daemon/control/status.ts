/** The sidecar's state at one moment. `status --json` prints this, so its names are kept. */
import type { Evidence } from '../../smtp/stages/evidence/evidence.js';
import { hasKey } from '../../gate/program.js';
import type { Clock } from '../../base/clock.js';
import type { ClusterNode } from '../cluster/node.js';
import type { SharedStore } from '../cluster/shared.js';
import type { LocalStore } from '../../base/store/store.js';
import type { Recorder } from '../journal/recorder.js';
import type { RotationDriver } from '../rotation-driver.js';
import type { GateSwitch } from '../../gate/switch.js';
import type { Gate } from '../../gate/gate.js';
import type { SessionContext } from '../../smtp/session/context.js';
import type { ConfigInForce } from '../in-force.js';
import { allSets } from '../../gate/sets.js';
import { type Reason, RESULT_OF, type Result } from '../../base/verdict.js';
import type { FindingCount } from '../journal/recorder.js';
import { FAMILIES, type Family } from '../../base/net/address.js';
import { rotationEvent, type RotationEvent } from '../../mx/rotation/hook.js';

export interface Occupancy {
  readonly name: string;
  readonly family: Family;
  readonly size: number;
  readonly capacity: number;
  readonly full: boolean;
}

export interface NodeStatus {
  readonly host: string;
  readonly addresses: readonly string[];
  readonly publishes: boolean;
  readonly silent: boolean;
  /** How far its clock is ahead of ours. */
  readonly drift_seconds: number;
}

export interface Status extends RotationEvent {
  readonly mode: string;
  readonly preset: string;
  readonly backend: string;
  readonly uptime_seconds: number;
  /** Whether the gate admits everyone. */
  readonly open: boolean;
  /** What keeps the sidecar from doing its whole job, in sentences. Empty when it is healthy. */
  readonly problems: readonly string[];
  /** Null if nothing rotates, or the rotation has stopped. */
  readonly next_rotation_seconds: number | null;
  /** Messages since the start, by result and reason. */
  readonly verdicts: Readonly<Record<Result, Partial<Record<Reason, number>>>>;
  /** SYNs that the kernel turned away, or sessions that the smtp backend did, by reason. */
  readonly refused: Readonly<Record<string, number>>;
  readonly findings: readonly FindingCount[];
  /** Absent without `[evidence]`. */
  readonly evidence?: {
    readonly messages: Readonly<Record<string, number>>;
    /** Senders looked up for a `session` or a `syn`, and SYNs that were `over_rate`. */
    readonly lookups: Readonly<Record<string, number>>;
  };
  readonly sets: readonly Occupancy[];
  /** Records in each table on disk. */
  readonly store: Readonly<Record<string, number>>;
  /** The other nodes. Absent without a shared store. */
  readonly nodes?: readonly NodeStatus[];
}

export interface StatusSources {
  readonly inForce: ConfigInForce;
  readonly sessions: SessionContext;
  readonly gate: Gate;
  readonly gateSwitch: GateSwitch;
  readonly driver: RotationDriver;
  readonly recorder: Recorder;
  readonly local: LocalStore;
  readonly shared?: SharedStore;
  readonly node?: ClusterNode;
  readonly clock: Clock;
  readonly evidence: Evidence;
  readonly startedAt: number;
  readonly reloads: { refusal(): string | undefined };
}

async function occupancy({ gate, inForce }: Pick<StatusSources, 'gate' | 'inForce'>): Promise<Occupancy[]> {
  const config = inForce.config();
  const families = FAMILIES.filter((family) =>
    config.mx[0]?.addresses.some((each) => each.family === family),
  );
  const sets: Occupancy[] = [];
  for (const set of config.gate.backend === 'none' ? [] : allSets(inForce.specs())) {
    for (const family of families.filter((each) => hasKey(set, each))) {
      const size = await gate.sets.size(set, family);
      // Under a flood, entries that have just expired leave a full set a little short.
      sets.push({ name: set.name, family, size, capacity: set.capacity, full: size >= set.capacity * 0.99 });
    }
  }
  return sets;
}

function problemsOf(
  { gateSwitch, driver, local, shared, node, reloads, sessions }: StatusSources,
  sets: readonly Occupancy[],
): string[] {
  const stalled = driver.publishing()?.stalled;
  const refusal = reloads.refusal();
  const full = [...new Set(sets.filter((set) => set.full).map(({ name }) => name))];
  return [
    ...gateSwitch.openBecause.map((why) => `the gate is open: ${why}`),
    gateSwitch.sparing &&
      'nobody is turned away past the primary, because the known senders cannot be read from the store',
    sessions.bypass?.problem,
    refusal && `the last reload was refused, so the old configuration is in force: ${refusal}`,
    full.length > 0 &&
      `strangers are admitted as overflow and greylisted, because these sets are full: ${full.join(', ')}`,
    stalled && `the MX set is not published as it should be: ${stalled}`,
    local.fault && `the store cannot be used: ${local.fault}`,
    local.listingFault && `the store cannot list its records: ${local.listingFault}`,
    shared?.link.fault && `Redis is away: ${shared.link.fault}`,
    node &&
      node.unseen.length > 0 &&
      `no node reports on ${node.unseen.join(', ')}, so their sets admit everyone`,
  ].filter((problem) => typeof problem === 'string');
}

export async function statusOf(parts: StatusSources): Promise<Status> {
  const { sessions, clock, gate, gateSwitch, driver, recorder, local, node } = parts;
  const { mode, preset, gate: settings } = sessions.config;
  const open = gateSwitch.openBecause.length > 0;
  const sets = gate.unreachable ? [] : await occupancy(parts);
  const verdicts: Status['verdicts'] = { pass: {}, neutral: {}, fail: {}, none: {}, temperror: {} };
  for (const [reason, count] of recorder.verdicts as Map<Reason, number>)
    verdicts[RESULT_OF[reason]][reason] = count;
  const next = driver.nextRotation();
  return {
    mode,
    preset,
    backend: settings.backend,
    uptime_seconds: Math.floor((clock.elapsed() - parts.startedAt) / 1000),
    open,
    problems: problemsOf(parts, sets),
    ...rotationEvent(driver.state()),
    next_rotation_seconds: next === undefined ? null : Math.max(0, Math.ceil((next - clock.now()) / 1000)),
    verdicts,
    refused: gate.unreachable ? {} : gate.refused(),
    findings: [...recorder.findings.values()],
    evidence: parts.evidence.enabled
      ? { messages: Object.fromEntries(recorder.evidence), lookups: { ...parts.evidence.standings.counts } }
      : undefined,
    sets,
    store: local.sizes(),
    nodes: node?.peers.list().map(({ beat: { host, addresses, publishes }, silent, drift }) => ({
      host,
      addresses,
      publishes,
      silent,
      drift_seconds: Math.round(drift / 100) / 10,
    })),
  };
}
