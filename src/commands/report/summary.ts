/** The report as data. This is the JSON form, from which the text and the page are made. */
import { type Fate, fateOf, type Looks, looksOf, passed, scoreOf, type Sign, signsOf } from './assess.js';
import { visible } from '../visible.js';
import { evidenceOf, type Treatment, treatmentOf } from './enforce.js';
import type { LookupCounts } from './lookups.js';
import { notesOn, type Source } from './notes.js';
import { type Behaviour, resultOf, type Sender } from './sender.js';
import type { GateCount, StageCount, Tally } from './tally.js';
import type { Counts } from './timeline.js';

/** Of each list of senders. */
const MAX_LISTED = 100;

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
  /** The header's word, or `listed`, `named`, `doubtful` or `unknown` from the report's own lookup. */
  readonly evidence?: string;
  readonly enforce: Treatment;
  /** It is on a list by address now. */
  readonly listing?: string;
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

export type Treated = Record<Treatment, number>;

export interface EvidenceRow {
  readonly evidence: string;
  readonly messages: number;
  /** Hosts, by what enforce does. */
  readonly enforce: Treated;
}

export interface Report {
  readonly format: 1;
  readonly source: Pick<Source, 'kind' | 'name'>;
  /** False on a site with no gate. */
  readonly gated: boolean;
  readonly period?: { readonly from: string; readonly to: string };
  readonly enough_data: boolean;
  readonly warnings: readonly string[];
  readonly limits: readonly string[];
  readonly totals: Readonly<
    Record<'hosts' | 'connections' | 'messages' | 'failed_hosts' | 'failed_messages', number>
  >;
  readonly gate: readonly (GateCount & { reason: string; result: string; hosts: number })[];
  readonly stages: readonly (StageCount & { hosts: number; legitimate_hosts: number })[];
  /** Hosts, by what enforce does. */
  readonly enforce: Treated;
  readonly evidence: readonly EvidenceRow[];
  /** Whether enforce goes by the evidence. Absent if the configuration was not read. */
  readonly evidence_on?: boolean;
  readonly lookups?: LookupCounts;
  /** Held up in the period, but in none of the three lists, since you have allowed them or DNS speaks for them. */
  readonly already_allowed: number;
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

const time = (at: number): string => new Date(at).toISOString();
const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

const untreated = (): Treated => ({ accepted: 0, greylisted: 0, 'turned-away': 0, 'refused-by-stage': 0 });

function describe(
  sender: Sender,
  signs: Sign[],
  fate: Fate | undefined,
  { rules = {} }: Source,
): SenderReport {
  const evidence = evidenceOf(sender);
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
    evidence: evidence && visible(evidence),
    enforce: treatmentOf(sender, fate, rules),
    listing: rules.listingOf?.(client),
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
  const enforce = untreated();
  const byEvidence = new Map<string, EvidenceRow>();
  const rowOf = (evidence: string, messages = 0): EvidenceRow =>
    byEvidence.get(evidence) ??
    byEvidence.set(evidence, { evidence, messages, enforce: untreated() }).get(evidence)!;
  for (const [evidence, messages] of tally.evidence) rowOf(visible(evidence), messages);
  for (const sender of tally.senders.values()) {
    const fate = fateOf(sender, tally.networkOf(sender), timeline.last);
    const report = describe(sender, signsOf(sender, passedNames), fate, source);
    const reasons = Object.keys(sender.verdicts) as (keyof Sender['verdicts'])[];
    if (everySender) senders.push(report);
    enforce[report.enforce]++;
    if (report.evidence) rowOf(report.evidence).enforce[report.enforce]++;
    if (fate) fates[fate.kind] = (fates[fate.kind] ?? 0) + 1;
    if (reasons.some((reason) => resultOf(reason) === 'fail')) note('failed');
    note(`behaviour ${sender.behaviour}`);
    for (const reason of reasons) note(`reason ${reason}`);
    for (const key of sender.objections ?? []) note(`stage ${key}`);
    // The operator has already decided about the denylist.
    if (sender.verdicts.denylist || report.listing === 'deny' || !(fate ?? sender.objections)) continue;
    if (report.looks === 'legitimate') for (const key of sender.objections ?? []) note(`legitimate ${key}`);
    // One that never reached SMTP has lost a try, whatever DNS says of it now.
    const spared = report.enforce === 'accepted' && report.evidence !== 'named' && !sender.standing;
    if (report.listing === 'allow' || spared) {
      note('allowed');
      continue;
    }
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
    gated: source.rules?.gated ?? true,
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
    enforce,
    evidence: [...byEvidence.values()].sort((a, b) => a.evidence.localeCompare(b.evidence)),
    evidence_on: source.rules?.evidence,
    lookups: source.lookups,
    already_allowed: noted('allowed'),
    fates,
    legitimate: lists.legitimate.list(),
    unclear: lists.unclear.list(),
    never_returned: lists.gone.list(),
    behaviours: behaviourRows((behaviour) => noted(`behaviour ${behaviour}`)),
    timeline: { step: timeline.width, steps: timeline.steps() },
    senders: everySender ? senders : undefined,
  };
}
