/** A journal entry in words, for `explain` and `watch`. */
import type { GateEntry, SmtpEntry } from '../daemon/journal/entry.js';
import { formatText } from '../daemon/log/format.js';
import { visible } from './visible.js';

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

export type Happening = (GateEntry | SmtpEntry) & { readonly time: string };

export const timed = (entry: GateEntry | SmtpEntry): Happening => ({
  time: new Date(entry.at).toISOString(),
  ...entry,
});

const because = (reason: string): string => `${reason}${WHY[reason] ? ` (${WHY[reason]})` : ''}`;

export function describe(entry: Happening, packets: boolean): string {
  if (!('session' in entry)) {
    const refused = packets ? `SYN ${entry.event === 'drop' ? 'dropped' : 'reset'}` : 'turned away';
    return `${entry.event === 'connect' ? 'connected' : refused}: ${because(entry.reason)}`;
  }
  const { event, result, stage, reason, detail, helo, from, to, queue_id, evidence } = entry;
  const what =
    event === 'verdict'
      ? `admitted as ${result}; reason=${reason}`
      : formatText(event, { stage, reason, detail });
  return visible(formatText(what, { evidence, helo, from, to, queue_id, probe: entry.probe }));
}
