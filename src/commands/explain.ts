import type { Standing } from '../smtp/stages/evidence/standing.js';
import { formatDuration } from '../base/duration.js';
import { parseAddress } from '../base/net/address.js';
import { loadPlaces, type Places } from '../config/load.js';
import type { Forecast, ForecastOutcome } from '../daemon/control/forecast.js';
import { ask, NoAnswer, NotRunning, QUESTION_TIMEOUT } from '../daemon/control/socket.js';
import type { GateEntry, SmtpEntry } from '../daemon/journal/entry.js';
import { readJournal } from '../daemon/journal/reader.js';
import { describe, type Happening, timed } from './happening.js';
import { columns, print } from './print.js';
import { LATEST, latest, readSubject, search, type Subject, withQueueIds } from './search.js';
import { visible } from './visible.js';

/** A handshake that was reported later than this after a session's entry is another connection's. */
const LATEST_REPORT = 5000;
const LISTED = { local: 'One of your own addresses.', allow: 'On the allowlist.', deny: 'On the denylist.' };
const STEPS = {
  in_order: 'trying the MX hosts in order',
  primary: 'at the primary only',
  secondary: 'straight at the secondary',
  tertiary: 'straight at a tertiary',
};

const NOT_FOUND = {
  sender: [
    'A sender that the kernel turns away never says who it is: "mxfallback report" lists those.',
    "The journal has the envelope's sender, which may differ from the From header. Try the domain.",
  ],
  'queue-id': [
    'It must be an id that your own MTA gave, on this node. A policy service learns it only if it is asked at DATA.',
  ],
};

interface Explanation extends Partial<Forecast> {
  readonly client: string;
  readonly running: boolean;
  readonly history: readonly Happening[];
}

function dnsLine(evidence: Standing, doubted = true): string {
  if (evidence.kind === 'unknown') return `DNS: unknown, because ${evidence.cause}. The gate alone decides.`;
  const name = evidence.name ? `, as ${evidence.name}` : '';
  if (evidence.kind === 'listed') return `DNS: listed${name}. It never waits.`;
  if (evidence.kind === 'named')
    return `DNS: named${name}. It is not greylisted if it falls back or passes SPF.`;
  if (!doubted) return `DNS: doubtful (${evidence.why})${name}, but it has passed the greylist.`;
  const spared =
    evidence.why === 'no-name' || evidence.why === 'dynamic-name' ? ', unless it passes SPF' : '';
  return `DNS: doubtful (${evidence.why})${name}. It must pass the greylist once${spared}.`;
}

function standing({ listing, sets = {}, open = [], evidence, doubted }: Explanation): string[] {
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
    ...(evidence ? [dnsLine(evidence, doubted)] : []),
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

/** With the lines that show it. */
async function explainClient(config: Places, client: string): Promise<[Explanation, string[]]> {
  let absence = 'The sidecar is not running, so everyone is admitted.';
  const forecast = await ask(config, { command: 'explain', target: client }, QUESTION_TIMEOUT).catch(
    (error: unknown) => {
      if (!(error instanceof NotRunning)) throw error;
      if (error instanceof NoAnswer) absence = `Nothing more is known: ${error.message}`;
      return undefined;
    },
  );
  const history = inOrder(
    await latest(readJournal(config.state_dir, 'gate', { client })),
    await withQueueIds(config.state_dir, await latest(readJournal(config.state_dir, 'smtp', { client }))),
  ).map(timed);
  const explanation = { ...forecast, client, running: forecast !== undefined, history };
  if (!forecast) process.exitCode = 1;
  return [explanation, show(explanation, config.gate.backend === 'nftables', absence)];
}

function showMatches({ kind, text }: Subject, matches: readonly Happening[], others: string[]): string[] {
  const what = `the ${kind.replace('-', ' ')} ${visible(text)}`;
  if (matches.length === 0)
    return [`The journal has nothing about ${what}.`, ...NOT_FOUND[kind === 'queue-id' ? kind : 'sender']];
  return [
    `What the journal has about ${what}${matches.length === LATEST ? `: the latest ${LATEST} entries` : ''}`,
    ...columns(matches.map((entry) => [entry.time, entry.client ?? 'hidden', describe(entry, false)])),
    ...(others.length > 0 ? ['', 'The latest address is explained below. For the others:'] : []),
    ...others.map((client) => `  mxfallback explain ${client}`),
  ];
}

async function explainSubject(config: Places, subject: Subject, json: boolean): Promise<void> {
  await ask(config, { command: 'flush' }, QUESTION_TIMEOUT).catch((error: unknown) => {
    if (!(error instanceof NotRunning)) throw error;
    process.exitCode = 1;
  });
  const matches = (await search(config.state_dir, subject)).map(timed);
  const clients = [
    ...new Set(matches.toReversed().flatMap(({ client = '' }) => parseAddress(client)?.text ?? [])),
  ];
  const [explanation, lines] = clients[0] ? await explainClient(config, clients[0]) : [];
  print(json, { subject, matches, clients, ...explanation }, () => [
    ...showMatches(subject, matches, clients.slice(1)),
    ...(lines ? ['', ...lines] : []),
  ]);
}

export async function explain(file: string, target: string, json: boolean): Promise<void> {
  const config = loadPlaces(file);
  const client = parseAddress(target);
  if (!client) return explainSubject(config, readSubject(target), json);
  const [explanation, lines] = await explainClient(config, client.text);
  print(json, explanation, () => lines);
}

/** The kernel's report of a handshake may reach us after the MTA's questions about it, which must still follow it. */
export function inOrder(
  ofGate: readonly GateEntry[],
  ofSessions: readonly SmtpEntry[],
): (GateEntry | SmtpEntry)[] {
  const when = ({ at, port }: SmtpEntry): number => {
    const handshakes = ofGate.filter((entry) => entry.event === 'connect' && entry.port === port);
    const [nearest] = handshakes.toSorted((a, b) => Math.abs(a.at - at) - Math.abs(b.at - at));
    return nearest && nearest.at < at + LATEST_REPORT ? Math.max(at, nearest.at) : at;
  };
  return [
    ...ofGate.map((entry) => ({ entry, at: entry.at })),
    ...ofSessions.map((entry) => ({ entry, at: when(entry) })),
  ]
    .sort((a, b) => a.at - b.at)
    .map(({ entry }) => entry);
}
