/** What `init` would take of what it found, and why it would leave the rest. */

export interface LeftOut {
  readonly what: string;
  readonly why: string;
}

export interface Proposal {
  readonly taken: readonly string[];
  readonly left: readonly LeftOut[];
}

/** Takes each item against which `objection` has nothing. */
export function sift(items: readonly string[], objection: (item: string) => string | undefined): Proposal {
  const judged = [...new Set(items)].map((what) => ({ what, why: objection(what) }));
  return {
    taken: judged.flatMap(({ what, why }) => (why === undefined ? what : [])),
    left: judged.flatMap(({ what, why }) => (why === undefined ? [] : { what, why })),
  };
}

/** What is left out once the operator has chosen. */
export function leftAfter({ taken, left }: Proposal, chosen: readonly string[]): LeftOut[] {
  const kept = new Set(chosen);
  const passedOver = taken.map((what) => ({ what, why: 'not among those that you named' }));
  return [...passedOver, ...left].filter(({ what }) => !kept.has(what));
}

/** One sentence for each reason. */
export function byReason(left: readonly LeftOut[]): string[] {
  const groups = new Map<string, Set<string>>();
  for (const { what, why } of left) groups.set(why, (groups.get(why) ?? new Set<string>()).add(what));
  // The text comes from files and from DNS, and must not steer a terminal.
  return [...groups].map(([why, all]) => `${[...all].join(', ')}: ${why}.`.replace(/[\p{Cc}\p{Cf}]/gu, '?'));
}
