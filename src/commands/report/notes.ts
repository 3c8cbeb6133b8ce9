/** What the reader must know before trusting the numbers. */
import { count } from '../print.js';
import { formatDuration } from '../../base/duration.js';
import type { Rules } from './enforce.js';
import type { LookupCounts } from './lookups.js';
import type { Tally } from './tally.js';

export interface Source {
  readonly kind: 'journal' | 'capture';
  readonly name: string;
  /** What the reader must know about this source. */
  readonly warnings: readonly string[];
  readonly rules?: Rules;
  readonly lookups?: LookupCounts;
}

const DAY = 86_400_000;
const ENOUGH = { days: 3, hosts: 100 };

const UNREAD =
  'No message is read. Spam from a real mail server looks legitimate here, and wanted mail from a badly ' +
  'set-up one shows no sign of it.';

const UNGATED =
  'Observe lets everyone in, so nobody had cause to retry. Under enforce a greylisted sender is delayed if it ' +
  'keeps a queue, and its mail is lost if it does not.';

const OF_THE_GATE = [
  'A sender that is dropped or reset never says HELO, so nothing is known of it but its address, its timing ' +
    'and, if it was looked up, what DNS says of it today.',
  'A sender that was let in had no cause to retry. Under enforce it is delayed if it keeps a queue, and its ' +
    'mail is lost if it does not. Which of the two cannot be seen beforehand.',
  'A delay runs from a refusal to the next admission of that address, which may have carried another message. ' +
    'Greylisting adds its own delay to a rescue.',
  'A host is an address. A server that falls back or retries from another network, or in the other address ' +
    'family, counts as one host that never came back and another that began elsewhere.',
  'The address of a SYN can be forged, and a sender that writes less often than this period is missing.',
];

const OF_SOURCE = {
  journal:
    'In a flood the kernel reports only some refused SYNs, and a full journal drops its oldest entries.',
  capture:
    'The replay starts with an empty gate, so senders that were already known, or listed as providers or by ' +
    'command, are judged as new. It has no ' +
    'host names and no stages, and sees envelopes only outside TLS.',
};

/** To its two largest units. */
export function roughly(milliseconds: number): string {
  const text = formatDuration(Math.round(milliseconds / 1000) * 1000);
  return /^(\d+[a-z]){1,2}/.exec(text)?.[0] ?? text;
}

export function plural(amount: number, noun: string): string {
  return `${count(amount)} ${noun}${amount === 1 ? '' : 's'}`;
}

export function notesOn(
  { timeline, senders, leftOut }: Tally,
  source: Source,
): { enough: boolean; warnings: string[]; limits: string[] } {
  const span = timeline.last - timeline.first;
  const enough = span >= ENOUGH.days * DAY && senders.size >= ENOUGH.hosts;
  const seen = span < 0 ? 'no traffic at all' : `${plural(senders.size, 'host')} in ${roughly(span)}`;
  const { lookups, rules } = source;
  const warnings = [
    ...source.warnings,
    lookups &&
      lookups.answered < lookups.wanted &&
      `Of ${plural(lookups.wanted, 'sender')} that never reached SMTP, ${count(lookups.skipped)} not looked up ` +
        `and ${count(lookups.failed)} without an answer from DNS. Legitimate ones among them may be missed.`,
    !enough &&
      `Too little data to decide on: ${seen}. Wait for at least ${ENOUGH.days} days and ${ENOUGH.hosts} ` +
        'hosts. A week or more also catches weekly senders.',
    leftOut.senders > 0 &&
      `The table of hosts reached its bound at ${count(senders.size)}. ${plural(leftOut.senders, 'event')} of ` +
        'further hosts are in the totals, but in no count or list of hosts. Report on a shorter period.',
    leftOut.findings > 0 &&
      `The bound on kinds of finding was reached, and the stages' table lacks ${plural(leftOut.findings, 'finding')}.`,
  ].filter((warning) => typeof warning === 'string');
  const further = rules?.gated === false ? [UNGATED] : [...OF_THE_GATE, OF_SOURCE[source.kind]];
  return { enough, warnings, limits: [UNREAD, ...further] };
}
