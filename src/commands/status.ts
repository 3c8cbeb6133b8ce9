import { formatDuration } from '../base/duration.js';
import { loadPlaces } from '../config/load.js';
import { ask, QUESTION_TIMEOUT } from '../daemon/control/socket.js';
import type { Status } from '../daemon/control/status.js';
import { columns, count, print } from './print.js';

const seconds = (value: number): string => formatDuration(value * 1000);
const section = (title: string, rows: string[][]): string[] =>
  rows.length > 0 ? ['', title, ...columns(rows)] : [];
const total = (counts: Record<string, number>): number =>
  Object.values(counts).reduce((sum, each) => sum + each, 0);

function stateOf({ mode, backend, open }: Status): string {
  const observing = mode === 'observe';
  if (backend === 'none')
    return `This node has no gate.${observing ? ' It is observing: the stages only log what they would do.' : ''}`;
  if (open) return 'The gate is OPEN.';
  return observing
    ? 'It is observing: only the primary refuses, and the stages only log.'
    : 'The gate is shut.';
}

function show(status: Status): string[] {
  const { mode, backend, published, live, next_rotation_seconds: next } = status;
  const all = live.some(({ group }) => group === published.group) ? live : [published, ...live];
  // A lone host is no primary.
  const sets = all.filter(({ hosts }) => hosts.length > 1);
  const used = status.sets.filter(({ size }) => size > 0);
  return [
    `${mode}${backend === 'none' ? '' : ` on ${backend}`}, up ${seconds(status.uptime_seconds)}. ${stateOf(status)}`,
    ...status.problems.map((problem) => `Problem: ${problem}`),
    ...section(
      `Live MX sets (${next === null ? 'no rotation is due' : `next rotation in ${seconds(next)}`})`,
      sets.flatMap(({ group, hosts }) =>
        hosts.map(({ role, name, addresses }, index) => [
          index > 0 ? '' : `${group}, ${group === published.group ? 'published' : 'not published'}`,
          role,
          name,
          addresses.join(' '),
        ]),
      ),
    ),
    ...section(
      'Messages by verdict',
      Object.entries(status.verdicts).map(([result, reasons]) => [
        result,
        count(total(reasons)),
        Object.entries(reasons)
          .map(([reason, each]) => `${reason} ${count(each)}`)
          .join(', '),
      ]),
    ),
    ...section(
      backend === 'smtp' ? 'Sessions turned away' : 'SYNs turned away',
      Object.entries(status.refused).flatMap(([reason, each]) => (each > 0 ? [[reason, count(each)]] : [])),
    ),
    ...section(
      'Messages by evidence',
      Object.entries(status.evidence?.messages ?? {}).map(([word, each]) => [word, count(each)]),
    ),
    ...section(
      'Findings',
      status.findings.map((each) => [each.stage, each.reason, each.outcome, count(each.count)]),
    ),
    ...(used.length === 0 ? ['', 'All sets are empty.'] : []),
    ...section(
      'Sets',
      used.map(({ name, family, size, capacity, full }) => [
        name,
        `IPv${family}`,
        `${count(size)} of ${count(capacity)}`,
        full ? 'FULL' : '',
      ]),
    ),
    ...section(
      'Records on disk',
      Object.entries(status.store).map(([table, size]) => [table, count(size)]),
    ),
    ...section(
      'Other nodes',
      (status.nodes ?? []).map(({ host, addresses, publishes, silent, drift_seconds }) => [
        host,
        silent ? 'SILENT' : 'up',
        `clock ${drift_seconds >= 0 ? '+' : ''}${drift_seconds} s`,
        [...(publishes ? ['DNS'] : []), ...addresses].join(' '),
      ]),
    ),
  ];
}

export async function status(file: string, json: boolean): Promise<void> {
  print(json, await ask(loadPlaces(file), { command: 'status' }, QUESTION_TIMEOUT), show);
}
