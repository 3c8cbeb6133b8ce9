/** The report as data. This is the JSON form, from which the text and the page are made. */
import { type Fate, fateOf, type Looks, looksOf, passed, scoreOf, type Sign, signsOf } from './assess.js';
import { notesOn, type Source } from './notes.js';
import { type Behaviour, resultOf, type Sender } from './sender.js';
import type { GateCount, StageCount, Tally } from './tally.js';
import type { Counts } from './timeline.js';

/** Of each list of senders. */
export const MAX_LISTED = 100;

/** Kitagawa's table 3.3, with its six months added up. */
const THESIS: Partial<Record<Behaviour, number>> = {
  'primary-only': 4496,
  'secondary-first': 2237,
  'tertiary-first': 2120,
  'late-fallback': 479,
  conforms: 197,
};
const OUTSIDE_TABLE: readonly Behaviour[] = ['other-order', 'primary-answered', 'not-tested'];

export interface SenderReport {
  readonly client: string;
  readonly first: string;
  readonly last: string;
  readonly name?: string;
  readonly helo?: string;
  readonly from?: string;
  readonly behaviour?: Behaviour;
  readonly verdicts: Sender['verdicts'];
  readonly failed_messages: number;
  readonly objections: readonly string[];
  readonly looks: Looks;
  readonly signs: readonly Sign[];
  readonly fate?: Fate;
  readonly allow: string;
}

export interface SenderList {
  readonly total: number;
  /** Those with the most signs of being legitimate. */
  readonly listed: readonly SenderReport[];
}

export interface BehaviourRow {
  readonly behaviour: Behaviour;
  readonly hosts: number;
  /** Of the hosts in the table's five rows. Absent outside them. */
  readonly share?: number;
  readonly thesis_hosts?: number;
  readonly thesis_share?: number;
}

export interface Report {
  readonly format: 1;
  readonly source: Omit<Source, 'warnings'>;
  readonly period?: { readonly from: string; readonly to: string };
  readonly enough_data: boolean;
  readonly warnings: readonly string[];
  readonly limits: readonly string[];
  readonly totals: Readonly<
    Record<'hosts' | 'connections' | 'messages' | 'failed_hosts' | 'failed_messages', number>
  >;
  readonly gate: readonly (GateCount & { reason: string; result: string; hosts: number })[];
  readonly stages: readonly (StageCount & { hosts: number; legitimate_hosts: number })[];
  /** Of all senders that the gate held up. */
  readonly fates: Partial<Record<Fate['kind'], number>>;
  /** Held up by the gate or a stage. */
  readonly legitimate: SenderList;
  readonly unclear: SenderList;
  /** Refused at the primary, and never seen again. */
  readonly never_returned: SenderList;
  readonly behaviours: readonly BehaviourRow[];
  readonly timeline: { readonly step: number; readonly steps: readonly (Counts & { at: number })[] };
  readonly senders?: readonly SenderReport[];
}

/** Spells out whatever a terminal or a browser would act on or hide, such as escapes and bidirectional marks. */
export function visible(text: string): string {
  return text.replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
}

const time = (at: number): string => new Date(at).toISOString();
const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

function describe(sender: Sender, signs: Sign[], fate: Fate | undefined): SenderReport {
  const { client, name, helo, from, behaviour, verdicts, objections = [] } = sender;
  return {
    client,
    first: time(sender.first),
    last: time(sender.last),
    name: name && visible(name),
    helo: helo && visible(helo),
    from: from && visible(from),
    behaviour,
    verdicts,
    failed_messages: sender.failedMessages,
    objections: objections.map(visible),
    looks: looksOf(signs),
    signs,
    fate,
    allow: `mxfallback allow ${client}`,
  };
}

class Shortlist {
  private total = 0;
  private readonly kept: SenderReport[] = [];

  add(sender: SenderReport): void {
    this.total++;
    if (this.kept.push(sender) > 4 * MAX_LISTED) this.trim();
  }

  list(): SenderList {
    this.trim();
    return { total: this.total, listed: this.kept };
  }

  private trim(): void {
    const activity = ({ verdicts }: SenderReport): number => sum(Object.values(verdicts));
    this.kept.sort(
      (a, b) =>
        scoreOf(b.signs) - scoreOf(a.signs) ||
        activity(b) - activity(a) ||
        Date.parse(b.last) - Date.parse(a.last),
    );
    this.kept.splice(MAX_LISTED);
  }
}

function behaviourRows(hostsOf: (behaviour: string) => number): BehaviourRow[] {
  const [ours, theirs] = [sum(Object.keys(THESIS).map(hostsOf)), sum(Object.values(THESIS))];
  return [
    ...Object.entries(THESIS).map(([behaviour, thesis_hosts]) => ({
      behaviour: behaviour as Behaviour,
      hosts: hostsOf(behaviour),
      share: hostsOf(behaviour) / (ours || 1),
      thesis_hosts,
      thesis_share: thesis_hosts / theirs,
    })),
    ...OUTSIDE_TABLE.map((behaviour) => ({ behaviour, hosts: hostsOf(behaviour) })),
  ];
}

export function summarise(tally: Tally, source: Source, everySender = false): Report {
  const { timeline } = tally;
  const passedNames = new Set<string>();
  for (const sender of tally.senders.values())
    if (sender.name && passed(sender)) passedNames.add(sender.name);
  const lists = { legitimate: new Shortlist(), unclear: new Shortlist(), gone: new Shortlist() };
  const hosts = new Map<string, number>();
  const note = (key: string): unknown => hosts.set(key, (hosts.get(key) ?? 0) + 1);
  const noted = (key: string): number => hosts.get(key) ?? 0;
  const fates: Report['fates'] = {};
  const senders: SenderReport[] = [];
  for (const sender of tally.senders.values()) {
    const fate = fateOf(sender, tally.networkOf(sender), timeline.last);
    const report = describe(sender, signsOf(sender, passedNames), fate);
    const reasons = Object.keys(sender.verdicts) as (keyof Sender['verdicts'])[];
    if (everySender) senders.push(report);
    if (fate) fates[fate.kind] = (fates[fate.kind] ?? 0) + 1;
    if (reasons.some((reason) => resultOf(reason) === 'fail')) note('failed');
    note(`behaviour ${sender.behaviour}`);
    for (const reason of reasons) note(`reason ${reason}`);
    for (const key of sender.objections ?? []) note(`stage ${key}`);
    // The operator has already decided about the denylist.
    if (sender.verdicts.denylist || !(fate ?? sender.objections)) continue;
    if (report.looks === 'legitimate') for (const key of sender.objections ?? []) note(`legitimate ${key}`);
    if (report.looks !== 'no-sign') lists[report.looks].add(report);
    if (fate?.kind === 'never-seen-again' && !sender.waiting?.failed) lists.gone.add(report);
  }
  const gate = [...tally.reasons]
    .map(([reason, count]) => ({
      reason,
      result: resultOf(reason),
      ...count,
      hosts: noted(`reason ${reason}`),
    }))
    .sort((a, b) => b.hosts - a.hosts);
  const stages = [...tally.findings].map(([key, finding]) => ({
    ...finding,
    stage: visible(finding.stage),
    reason: visible(finding.reason),
    hosts: noted(`stage ${key}`),
    legitimate_hosts: noted(`legitimate ${key}`),
  }));
  const { enough, warnings, limits } = notesOn(tally, source);
  return {
    format: 1,
    source: { kind: source.kind, name: visible(source.name) },
    period:
      timeline.last < timeline.first ? undefined : { from: time(timeline.first), to: time(timeline.last) },
    enough_data: enough,
    warnings: warnings.map(visible),
    limits,
    totals: {
      hosts: tally.senders.size,
      connections: sum(gate.map(({ refused, admitted }) => refused + admitted)),
      messages: tally.messages,
      failed_hosts: noted('failed'),
      failed_messages: tally.failedMessages,
    },
    gate,
    stages: stages.sort((a, b) => b.count - a.count),
    fates,
    legitimate: lists.legitimate.list(),
    unclear: lists.unclear.list(),
    never_returned: lists.gone.list(),
    behaviours: behaviourRows((behaviour) => noted(`behaviour ${behaviour}`)),
    timeline: { step: timeline.width, steps: timeline.steps() },
    senders: everySender ? senders : undefined,
  };
}
