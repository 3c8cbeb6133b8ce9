/** Which of the stored sets an event at the gate may have changed. */
import type { GateEvent } from './gate.js';
import type { SetSpec } from './program.js';
import { type SetSpecs, ticketSets } from './sets.js';

/** `other` is an admission that leaves the sender unknown, such as a rescue. */
export type News = 'refusal' | 'fallback' | 'known' | 'other';

const LISTED: readonly string[] = ['allowlist', 'denylist', 'listed', 'named'];
const UNJUDGED: readonly string[] = ['local', 'gate', 'overflow', 'primary-overflow', 'store'];

/** Undefined if it changed none. */
export function newsOf({ kind, reason }: GateEvent): News | undefined {
  if (LISTED.includes(reason)) return undefined;
  if (kind !== 'connect') return 'refusal';
  if (reason === 'fallback' || reason === 'sibling') return 'fallback';
  if (reason === 'known') return 'known';
  return UNJUDGED.includes(reason) ? undefined : 'other';
}

export function setsChangedBy(
  news: News,
  { known, multiAddressNetworks, tickets }: SetSpecs,
): readonly SetSpec[] {
  if (news === 'known') return known;
  return news === 'fallback' ? [...known, multiAddressNetworks, ...ticketSets(tickets)] : ticketSets(tickets);
}
