/** The report's wording and tables, which the text and the page both follow. */
import { count } from '../print.js';
import type { Fate, Sign } from './assess.js';
import { type Treatment, TREATMENTS } from './enforce.js';
import { plural, roughly } from './notes.js';
import type { Behaviour } from './sender.js';
import type { Report, SenderList, SenderReport } from './summary.js';

export interface Card {
  readonly client: string;
  readonly facts: readonly (readonly [label: string, value: string])[];
  readonly allow: string;
}

export interface Section {
  readonly title: string;
  readonly text: readonly string[];
  readonly chart?: 'timeline' | 'behaviours';
  /** The first row is the heading. Columns from `numbersFrom` on hold numbers. */
  readonly table?: { readonly rows: readonly (readonly string[])[]; readonly numbersFrom: number };
  readonly cards?: readonly Card[];
  readonly points?: readonly string[];
}

export const BEHAVIOURS: Readonly<Record<Behaviour, string>> = {
  'primary-only': 'primary only, never falls back',
  'secondary-first': 'secondary first',
  'tertiary-first': 'tertiary first',
  'late-fallback': 'falls back after more than 2 s',
  conforms: 'conforms',
  'other-order': 'another order, or a stale MX',
  'primary-answered': 'the primary answered it',
  'not-tested': 'not tested: listed, known or rescued',
};

const SIGNS: Readonly<Record<Sign, string>> = {
  'logged-in': 'logged in (move it to port 587)',
  passed: 'passed at another time',
  listed: 'on an allow list by name or in DNS',
  'server-name': 'DNS shows a plausible server',
  'name-passed': 'another address with its name passed',
  'helo-matches': 'HELO matches its name',
  'same-envelope': 'came back with the same envelope',
  'confirmed-name': 'forward-confirmed name',
  'came-back': 'came back later',
};

const FATES: Readonly<Record<Fate['kind'], string>> = {
  rescued: 'delayed, then rescued',
  'passed-later': 'delayed, then admitted',
  'let-in-and-returned': 'let in, and came back',
  'network-rescued': 'another address of its network was rescued later',
  'let-in': 'let in, so it had no cause to retry',
  'still-refused': 'came back, and was turned away again',
  'too-recent': 'not back yet, but refused within the last hour',
  'never-seen-again': 'never seen again',
};

const TREATED: Readonly<Record<Treatment, string>> = {
  accepted: 'accepted',
  greylisted: 'greylisted once',
  'turned-away': 'turned away, and rescued if it retries',
  'refused-by-stage': 'refused by a stage',
};

const EVIDENCE = new Map([
  ['listed', 'listed'],
  ['named', 'named'],
  ['named,spf', 'named, with an SPF pass'],
  ['spf', 'doubtful, with an SPF pass'],
  ['greylist', 'doubtful, has passed the greylist'],
  ['unknown', 'unknown: the lookup failed'],
]);

const ADMISSIONS = new Map([
  ['sibling', 'fallback, from a neighbour'],
  ['listed', 'allowlist, as listed in DNS'],
  ['named', 'retry, as named in DNS'],
  ['primary-overflow', 'overflow, at the primary'],
]);

export const percent = (share: number): string => `${(100 * share).toFixed(1)}%`;
export const minute = (time: string): string => time.slice(0, 16).replace('T', ' ');

export function subtitle({ source, period }: Report): string {
  const when = period ? `, ${minute(period.from)} to ${minute(period.to)} UTC` : '';
  return `From ${source.name}${when}`;
}

export function headline(report: Report): [number, string][] {
  const { totals, legitimate, never_returned, source, enforce } = report;
  const hosts = plural(totals.hosts, 'host');
  if (!report.gated) {
    return [
      [legitimate.total, 'held up by a stage look legitimate'],
      [enforce.accepted, `of ${hosts} are accepted at once under enforce`],
      [enforce.greylisted, 'are greylisted once'],
      [enforce['refused-by-stage'], 'are refused by a stage'],
    ];
  }
  const messages: [number, string][] = [
    [totals.failed_messages, `of ${plural(totals.messages, 'accepted message')} failed the gate`],
  ];
  return [
    [legitimate.total, 'held up by the gate or a stage look legitimate'],
    [enforce['turned-away'], `of ${hosts} are turned away under enforce`],
    [totals.failed_hosts, `of ${hosts} broke the MX order or were denied`],
    ...(source.kind === 'journal' && totals.messages > 0 ? messages : []),
    [never_returned.total, 'refused at the primary never came back'],
  ];
}

function card(sender: SenderReport): Card {
  const { client, name, helo, from, verdicts, objections, signs, fate, allow } = sender;
  const facts = {
    Name: name,
    HELO: helo,
    Sender: from === '' ? '<>' : from,
    Gate: Object.entries(verdicts)
      .map(([reason, times]) => `${reason} ${count(times)}`)
      .join(', '),
    DNS: sender.evidence && (EVIDENCE.get(sender.evidence) ?? sender.evidence),
    Stages: objections.join('; '),
    Signs: signs.map((sign) => SIGNS[sign]).join('; '),
    Outcome: fate && FATES[fate.kind] + ('delay' in fate ? ` after ${roughly(fate.delay)}` : ''),
    Enforce: TREATED[sender.enforce],
    Last: minute(sender.last),
  };
  return {
    client,
    allow,
    facts: Object.entries(facts).filter((fact): fact is [string, string] => !!fact[1]),
  };
}

function listing({ total, listed }: SenderList, most: number, about: string): [string[], SenderReport[]] {
  const shown = listed.slice(0, most);
  const rest = ` The first ${shown.length} are shown; --senders gives all.`;
  return [[total === 0 ? 'None.' : about + (total > shown.length ? rest : '')], shown];
}

function senderCards(title: string, list: SenderList, most: number, about: string): Section {
  const [text, shown] = listing(list, most, about);
  return { title: `${title} (${count(list.total)})`, text, cards: shown.map(card) };
}

function table(heading: string[], numbersFrom: number, rows: (string | number)[][]): Section['table'] {
  const cells = rows.map((row) => row.map((cell) => (typeof cell === 'number' ? count(cell) : cell)));
  return rows.length > 0 ? { rows: [heading, ...cells], numbersFrom } : undefined;
}

function neverReturned({ never_returned }: Report): Section {
  const [text, shown] = listing(
    never_returned,
    20,
    'The primary refuses in observe too. Most of these are bots, but an application that tries only the first ' +
      'MX and keeps no queue looks the same, and its mail did not arrive. Look for addresses that you know.',
  );
  const rows = shown.map(({ client, name, last, allow }) => [client, name ?? '', minute(last), allow]);
  return {
    title: `Refused at the primary, and never came back (${count(never_returned.total)})`,
    text,
    table: table(['Address', 'Name', 'Last seen', 'To admit it'], 4, rows),
  };
}

function gateSection({ gate }: Report): Section {
  const order = ['fail', 'primary', 'neutral', 'pass', 'none', 'temperror'];
  const rows = gate
    .toSorted((a, b) => order.indexOf(a.result) - order.indexOf(b.result))
    .map(({ result, reason, hosts, refused, admitted }) => [
      result === 'primary' ? '-' : result,
      ADMISSIONS.get(reason) ?? reason,
      hosts,
      refused,
      admitted,
    ]);
  return {
    title: 'At the gate',
    text: [
      rows.length > 0
        ? 'Connections by verdict. Enforce turns away every "fail", also those that observe admitted, unless ' +
          '[evidence] finds the sender listed or named. Every new ' +
          'sender is refused at the primary, which is how it is tested.'
        : 'No connections.',
    ],
    chart: rows.length > 0 ? 'timeline' : undefined,
    table: table(['Result', 'Reason', 'Hosts', 'Turned away', 'Admitted'], 2, rows),
  };
}

function stageSection({ stages }: Report): Section {
  const rows = stages.map(({ stage, reason, outcome, count: times, hosts, legitimate_hosts }) => [
    stage,
    reason,
    outcome,
    times,
    ...(/defer|reject/.test(outcome) ? [hosts, legitimate_hosts] : ['', '']),
  ]);
  return {
    title: 'In the stages',
    text: [
      rows.length > 0
        ? '"would" marks what enforce would have done. In observe a recipient can count in several rows, and ' +
          'the stages also see mail that the gate would have kept out.'
        : 'No stage objected.',
    ],
    table: table(['Stage', 'Reason', 'Action', 'Times', 'Hosts', 'Look legitimate'], 3, rows),
  };
}

function evidenceSection({ evidence, evidence_on, lookups, gated }: Report): Section {
  const treatments = TREATMENTS.filter((each) => gated || each !== 'turned-away');
  const heading = {
    accepted: 'Accepted',
    greylisted: 'Greylisted',
    'turned-away': 'Turned away',
    'refused-by-stage': 'Stage refuses',
  };
  const rows = evidence.map((row) => [
    EVIDENCE.get(row.evidence) ?? row.evidence,
    row.messages,
    ...treatments.map((each) => row.enforce[each]),
  ]);
  return {
    title: 'What DNS says of the senders',
    text: [
      'Messages by the evidence that decided, and hosts by their latest evidence and what enforce does to them.',
      evidence_on === false && '[evidence] is off, so enforce does not go by any of this.',
      lookups?.answered &&
        `This report looked up ${plural(lookups.answered, 'sender')} that never reached SMTP. An SPF pass, which ` +
          'cannot be seen for them, would spare a named one the greylist.',
    ].filter((line) => typeof line === 'string'),
    table: table(['Evidence', 'Messages', ...treatments.map((each) => heading[each])], 1, rows),
  };
}

function behaviourSection({ behaviours }: Report): Section {
  const rows = behaviours
    .filter(({ hosts, share }) => hosts > 0 || share !== undefined)
    .map(({ behaviour, hosts, share, thesis_hosts, thesis_share }) => [
      BEHAVIOURS[behaviour],
      hosts,
      share === undefined ? '' : percent(share),
      thesis_hosts ?? '',
      thesis_share === undefined ? '' : percent(thesis_share),
    ]);
  return {
    title: 'Behaviour by host, beside the thesis',
    text: [
      "The thesis figures are table 3.3 of Naoya Kitagawa's doctoral thesis (Nagoya University), with its six " +
        'months added up. It counts spam hosts only. Yours include legitimate ones, so expect more to conform.',
    ],
    chart: 'behaviours',
    table: table(['Behaviour', 'Hosts', 'Share', 'Thesis hosts', 'Thesis share'], 1, rows),
  };
}

export function outline(report: Report): Section[] {
  const fates = Object.entries(report.fates)
    .sort((a, b) => b[1] - a[1])
    .map(([kind, hosts]) => [FATES[kind as Fate['kind']], hosts]);
  const allowed = report.already_allowed;
  const ifGated = (...sections: Section[]): Section[] => (report.gated ? sections : []);
  const legitimate = senderCards(
    'Look legitimate',
    report.legitimate,
    Infinity,
    'Enforce holds these up. Check each, and allow those whose mail must not wait. That opens the gate to them; ' +
      'a stage has exemptions of its own.',
  );
  const leftOut = `Left out of these lists: ${plural(allowed, 'host')} that you have allowed, or that DNS speaks for.`;
  return [
    { ...legitimate, text: [...legitimate.text, ...(allowed > 0 ? [leftOut] : [])] },
    senderCards(
      'Unclear',
      report.unclear,
      6,
      'These show some sign of being legitimate, but so do many bots.',
    ),
    ...ifGated(neverReturned(report)),
    ...(report.evidence.length > 0 ? [evidenceSection(report)] : []),
    ...ifGated(gateSection(report), {
      title: 'What became of the hosts that the gate held up',
      text: fates.length > 0 ? [] : ['None was held up.'],
      table: table(['Outcome', 'Hosts'], 1, fates),
    }),
    ...(report.source.kind === 'journal' ? [stageSection(report)] : []),
    { title: 'What this report cannot know', text: [], points: report.limits },
    ...ifGated(behaviourSection(report)),
  ];
}
