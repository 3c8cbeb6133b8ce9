import type { Standing } from '../smtp/stages/evidence/standing.js';
import { formatDuration } from '../base/duration.js';
import { loadPlaces } from '../config/load.js';
import type { Forecast, ForecastOutcome } from '../daemon/control/forecast.js';
import { readClient } from '../daemon/overrides.js';
import { ask, NoAnswer, NotRunning, QUESTION_TIMEOUT } from '../daemon/control/socket.js';
import type { GateEntry, SmtpEntry } from '../daemon/journal/entry.js';
import { readJournal } from '../daemon/journal/reader.js';
import { formatText } from '../daemon/log/format.js';
import { columns, print } from './print.js';

/** Of each series. */
const LATEST = 50;

const WHY: Readonly<Record<string, string>> = {
  primary: 'the primary refuses everyone who is not known',
  'secondary-first': 'it came to the secondary without having just tried the primary',
  tertiary: 'it came to a tertiary, which no mail server should need',
  'stale-mx': 'it came to an address that is in no live MX set',
  trapped: 'it was in the trap, for having broken the order',
  denylist: 'it is on the denylist',
  fallback: 'it fell back from the primary',
  sibling: 'its network fell back from the primary',
  known: 'it has passed before',
  allowlist: 'it is on the allowlist',
  listed: 'its name is on the allowlist, or it is on a DNS allow list',
  named: 'it has a confirmed name, so it need not wait',
  retry: 'it was turned away and came back later',
  overflow: 'the gate had no room to judge it',
  'primary-overflow': 'the primary had no room to judge it',
  local: 'it is one of your own addresses',
  gate: 'the gate was open',
  store: 'the store could not be read',
};

const LISTED = { local: 'One of your own addresses.', allow: 'On the allowlist.', deny: 'On the denylist.' };
const STEPS = {
  in_order: 'trying the MX hosts in order',
  primary: 'at the primary only',
  secondary: 'straight at the secondary',
  tertiary: 'straight at a tertiary',
};

type Happening = (GateEntry | SmtpEntry) & { readonly time: string };

interface Explanation extends Partial<Forecast> {
  readonly client: string;
  readonly running: boolean;
  readonly history: readonly Happening[];
}

const because = (reason: string): string => `${reason}${WHY[reason] ? ` (${WHY[reason]})` : ''}`;

function describe(entry: Happening, packets: boolean): string {
  if (!('session' in entry)) {
    const refused = packets ? `SYN ${entry.event === 'drop' ? 'dropped' : 'reset'}` : 'turned away';
    return `${entry.event === 'connect' ? 'connected' : refused}: ${because(entry.reason)}`;
  }
  const { event, result, stage, reason, detail, helo, from, to, queue_id, evidence } = entry;
  const what =
    event === 'verdict'
      ? `admitted as ${result}; reason=${reason}`
      : formatText(event, { stage, reason, detail });
  return formatText(what, { evidence, helo, from, to, queue_id });
}

function dnsLine(evidence: Standing): string {
  if (evidence.kind === 'unknown') return `DNS: unknown, because ${evidence.cause}. The gate alone decides.`;
  const name = evidence.name ? `, as ${evidence.name}` : '';
  if (evidence.kind === 'listed') return `DNS: listed${name}. It never waits.`;
  if (evidence.kind === 'named')
    return `DNS: named${name}. It is not greylisted if it falls back or passes SPF.`;
  const spared =
    evidence.why === 'no-name' || evidence.why === 'dynamic-name' ? ', unless it passes SPF' : '';
  return `DNS: doubtful (${evidence.why})${name}. It must pass the greylist once${spared}.`;
}

function standing({ listing, sets = {}, open = [], evidence }: Explanation): string[] {
  const left = (...names: string[]): string =>
    formatDuration(1000 * Math.max(...names.map((name) => sets[name] ?? 0)));
  const known = ['known_once', 'known_twice', 'known_regular'].filter((name) => sets[name]);
  const noted = Object.keys(sets).filter((name) => name.startsWith('noted'));
  const ticket = (kind: string, whose: string): string | false =>
    `${kind}_ticket` in sets &&
    (sets[`${kind}_wait`]
      ? `${whose} will be rescued if it comes back in ${left(`${kind}_wait`)} or later.`
      : `${whose} will be rescued if it comes back within ${left(`${kind}_ticket`)}.`);
  const lines = [
    ...open.map((why) => `The gate is open: ${why}.`),
    listing && LISTED[listing],
    known.length > 0 && `Known for another ${left(...known)}.`,
    sets.trapped && `Trapped for another ${left('trapped')}.`,
    noted.length > 0 &&
      `Its network has visited the primary, and may fall back for another ${left(...noted)}.`,
    known.length === 0 && (ticket('address', 'It') || ticket('network', 'Its network')),
  ].filter((line) => typeof line === 'string');
  return [
    ...(lines.length > 0 ? lines : ['The gate holds nothing about it.']),
    ...(evidence ? [dnsLine(evidence)] : []),
  ];
}

function foretell(outcome: ForecastOutcome): string {
  if (!outcome.admitted) return `turned away: ${outcome.reason}`;
  const { result, reason, greylisted } = outcome;
  return `admitted as ${result}; reason=${reason}${greylisted ? ', and a new envelope may be greylisted' : ''}`;
}

function show(explanation: Explanation, packets: boolean, absence: string): string[] {
  const { client, history, running, next = {} } = explanation;
  const past = history.map((entry) => [entry.time, entry.mx ?? '', describe(entry, packets)]);
  const future = Object.entries(next).map(([step, outcome]) => [
    STEPS[step as keyof typeof STEPS],
    foretell(outcome),
  ]);
  return [
    past.length > 0 ? `What ${client} did` : `The journal has nothing from ${client}.`,
    ...columns(past),
    '',
    ...(running
      ? [
          'Now',
          ...standing(explanation).map((line) => `  ${line}`),
          '',
          'If it connects now',
          ...(future.length > 0
            ? columns(future)
            : ['  This node has no gate, so only the stages can hold it.']),
        ]
      : [absence]),
  ];
}

async function latest<T>(entries: AsyncIterable<T>): Promise<T[]> {
  const kept: T[] = [];
  for await (const entry of entries) if (kept.push(entry) > LATEST) kept.shift();
  return kept;
}

export async function explain(file: string, target: string, json: boolean): Promise<void> {
  const config = loadPlaces(file);
  const client = readClient(target).text;
  let absence = 'The sidecar is not running, so everyone is admitted.';
  const forecast = await ask(config, { command: 'explain', target }, QUESTION_TIMEOUT).catch(
    (error: unknown) => {
      if (!(error instanceof NotRunning)) throw error;
      if (error instanceof NoAnswer) absence = `Nothing more is known: ${error.message}`;
      return undefined;
    },
  );
  const entries = [
    ...(await latest(readJournal(config.state_dir, 'gate', { client }))),
    ...(await latest(readJournal(config.state_dir, 'smtp', { client }))),
  ];
  const history = inOrder(entries).map((entry) => ({ time: new Date(entry.at).toISOString(), ...entry }));
  const explanation = { ...forecast, client, running: forecast !== undefined, history };
  print(json, explanation, () => show(explanation, config.gate.backend === 'nftables', absence));
  if (!forecast) process.exitCode = 1;
}

/** The kernel's report of a handshake may reach us after the MTA's first question about it. */
function inOrder(entries: readonly (GateEntry | SmtpEntry)[]): (GateEntry | SmtpEntry)[] {
  const when = (entry: GateEntry | SmtpEntry): number => entry.at + ('session' in entry ? 100 : 0);
  return entries.toSorted((a, b) => when(a) - when(b));
}
