/** The status as Prometheus metrics. No label holds a sender's text. */
import { Counter, Gauge, Registry } from 'prom-client';
import type { Status } from './status.js';
import { type Reason, RESULT_OF } from '../../base/verdict.js';

type Sample = readonly [labels: Record<string, string | number>, value: number];

export function registryOf(status: Status): Registry {
  const registry = new Registry();
  const add = (Kind: typeof Counter | typeof Gauge, name: string, help: string, samples: Sample[]): void => {
    const labelNames = Object.keys(samples[0]?.[0] ?? {});
    if (samples.length === 0) return;
    const metric = new Kind({ name: `mxfallback_${name}`, help, labelNames, registers: [registry] });
    for (const [labels, value] of samples) metric.inc(labels, value);
  };
  const { verdicts, refused, findings, sets, store, nodes = [], next_rotation_seconds: next } = status;

  add(Gauge, 'gate_open', 'Whether the gate admits everyone.', [[{}, Number(status.open)]]);
  add(Gauge, 'problems', 'How many problems /health lists.', [[{}, status.problems.length]]);
  add(Gauge, 'live_sets', 'MX sets that the gate honours.', [[{}, status.live.length]]);
  add(Gauge, 'next_rotation_seconds', 'Time to the next rotation.', next === null ? [] : [[{}, next]]);
  add(
    Counter,
    'messages_total',
    'Messages by verdict.',
    Object.entries(RESULT_OF).map(([reason, result]) => [
      { result, reason },
      verdicts[result][reason as Reason] ?? 0,
    ]),
  );
  add(
    Counter,
    'refused_total',
    'SYNs, or on the smtp backend sessions, that the gate turned away.',
    Object.entries(refused).map(([reason, count]) => [{ reason }, count]),
  );
  add(
    Counter,
    'findings_total',
    'Findings of the stages, by what was done.',
    findings.map(({ count, ...labels }) => [labels, count]),
  );
  add(
    Counter,
    'evidence_total',
    'Messages by what DNS said of their sender.',
    Object.entries(status.evidence?.messages ?? {}).map(([evidence, count]) => [{ evidence }, count]),
  );
  add(
    Counter,
    'evidence_lookups_total',
    'Senders looked up for a session or a SYN, and SYNs over the rate.',
    Object.entries(status.evidence?.lookups ?? {}).map(([cause, count]) => [{ cause }, count]),
  );
  add(
    Gauge,
    'set_entries',
    "Entries in the gate's sets.",
    sets.map(({ name, family, size }) => [{ set: name, family }, size]),
  );
  add(
    Gauge,
    'set_capacity',
    "Room in the gate's sets.",
    sets.map(({ name, family, capacity }) => [{ set: name, family }, capacity]),
  );
  add(
    Gauge,
    'store_records',
    'Records on disk.',
    Object.entries(store).map(([table, size]) => [{ table }, size]),
  );
  add(
    Gauge,
    'other_nodes',
    'Other nodes that are heard from.',
    status.nodes ? [[{}, nodes.filter(({ silent }) => !silent).length]] : [],
  );
  return registry;
}
