// What the scorecard must show. Delays are judged against the same senders in the same run.
import { type BotScore, lost, medianDelay, type SenderScore, time, total } from './report.js';
import type { Score } from './run.js';
import { TIMERS } from './timers.js';

export interface Outcome {
  /** Undefined: the run lacked the columns or rows for it. */
  met: boolean | undefined;
  text: string;
}

interface Target {
  text: string;
  columns: string[];
  /** Gets the scores of `columns`. Undefined: no row to judge. */
  check(...scores: Score[]): { met: boolean; found: string } | undefined;
}

const SIX = 'init, six';
const MESSAGES = [0, 1] as const;
/** Retransmitted SYNs take real seconds beside scaled retries, so only a further try counts as longer. */
const ANOTHER_TRY = TIMERS.retry / 2;
/** Seconds that may be added to a first and a second message. OpenSMTPD pauses before it falls back. */
const ADDED = { median: [1.5, 0.5], each: [3.5, 1] } as const;

const inThesis = ({ bots }: Score): BotScore[] => bots.filter(({ thesis }) => thesis);
const named = ({ standing }: SenderScore): boolean => standing.name === 'good';
const namedMta = (sender: SenderScore): boolean => named(sender) && sender.kind === 'mta';
const delay = ({ delays }: SenderScore, message: 0 | 1): number => delays[message] ?? Infinity;

/** Met if no message of the chosen senders fails beside the same message in the other column. */
const noSender =
  (
    which: (sender: SenderScore) => boolean,
    fails: (ours: number, theirs: number, message: 0 | 1) => boolean,
  ): Target['check'] =>
  (ours, theirs) => {
    const pairs = ours.senders.flatMap((sender, at) =>
      which(sender) ? [[sender, theirs.senders[at]!] as const] : [],
    );
    if (pairs.length === 0) return undefined;
    const failed = pairs.flatMap(([a, b]) =>
      MESSAGES.filter((n) => fails(delay(a, n), delay(b, n), n)).map(
        (n) =>
          `${a.name} (${a.standing.label}), message ${n + 1}: ${time(a.delays[n])} against ${time(b.delays[n])}`,
      ),
    );
    return { met: failed.length === 0, found: failed.join('; ') || `${pairs.length} senders` };
  };

const medianAdded: Target['check'] = (...scores) => {
  const [ours, open] = scores.map(({ senders }) => senders.filter(namedMta));
  if (ours!.length === 0) return undefined;
  const added = MESSAGES.map((n) => medianDelay(ours!, n) - medianDelay(open!, n));
  return {
    met: MESSAGES.every((n) => added[n]! < ADDED.median[n]),
    found: `${added.map(time).join(' and ')} s`,
  };
};

const doubtfulBots = (label: string): Target => ({
  text: `of the study's bots with ${label}, none is accepted and at most 5 in 100 reach SMTP`,
  columns: [SIX],
  check(ours) {
    const bots = inThesis(ours).filter(({ standing }) => label.endsWith(standing.label));
    if (bots.length < 100) return undefined;
    const [accepted, reached] = [total(bots, 'accepted'), bots.filter(({ sessions }) => sessions > 0).length];
    return {
      met: accepted === 0 && reached * 100 <= 5 * bots.length,
      found: `${accepted} accepted; ${reached} reached it, in ${total(bots, 'sessions')} sessions`,
    };
  },
});

const TARGETS: Target[] = [
  doubtfulBots('no name'),
  doubtfulBots('a dynamic name'),
  {
    text: 'no named sender needs more tries than under postgrey, but one without SPF that never leaves the primary',
    columns: [SIX, 'postgrey'],
    check: noSender(
      (sender) => named(sender) && !(sender.standing.spf === 'none' && sender.name === 'primary only'),
      (ours, theirs) => ours > theirs + ANOTHER_TRY,
    ),
  },
  ...[SIX, 'default'].map((column) => ({
    text: `real MTAs with a name wait about a second, once: the median adds under ${ADDED.median.join(' and ')} s`,
    columns: [column, 'no filter'],
    check: medianAdded,
  })),
  {
    text: `and none of them adds ${ADDED.each[0]} s to its first message, or ${ADDED.each[1]} s to its second`,
    columns: [SIX, 'no filter'],
    check: noSender(namedMta, (ours, open, n) => ours >= open + ADDED.each[n]),
  },
  {
    text: 'nothing is lost that postgrey delivers',
    columns: [SIX, 'postgrey'],
    check: noSender(
      () => true,
      (ours, theirs) => ours === Infinity && theirs < Infinity,
    ),
  },
  ...[SIX, 'init, one', 'default'].map((column) => ({
    text: 'no sender with a queue loses a message',
    columns: [column],
    check({ senders }: Score) {
      const queueing = senders.filter(({ kind }) => kind !== 'mailer');
      return queueing.length > 0 ? { met: lost(queueing) === 0, found: `${lost(queueing)} lost` } : undefined;
    },
  })),
  {
    text: "no more of the study's bots are accepted than under the thesis preset",
    columns: ['default', 'thesis'],
    check(...scores) {
      if (inThesis(scores[0]!).length === 0) return undefined;
      const [ours, thesis] = scores.map((score) => total(inThesis(score), 'accepted'));
      return { met: ours! <= thesis!, found: `${ours} against ${thesis}` };
    },
  },
];

export function targets(scores: Score[]): Outcome[] {
  return TARGETS.map(({ text, columns, check }) => {
    const needed = columns.flatMap((name) => scores.filter(({ filter }) => filter === name));
    const result = needed.length === columns.length ? check(...needed) : undefined;
    return { met: result?.met, text: `[${columns[0]}] ${text}${result ? `: ${result.found}` : ''}` };
  });
}
