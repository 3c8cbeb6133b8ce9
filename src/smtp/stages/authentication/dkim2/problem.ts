/** Why a message does not pass, and how the outcomes of several checks add up (section 14.6 of the draft). */

export interface Problem {
  readonly result: 'fail' | 'permerror' | 'temperror';
  /** Our own words, with none of a sender's. */
  readonly reason: string;
}

/** Undefined is a pass. */
export type Checked = Problem | undefined;

export const fail = (reason: string): Problem => ({ result: 'fail', reason });
export const permerror = (reason: string): Problem => ({ result: 'permerror', reason });
export const temperror = (reason: string): Problem => ({ result: 'temperror', reason });

function firstOf(checks: readonly Checked[], order: readonly Problem['result'][]): Checked {
  return order.map((result) => checks.find((check) => check?.result === result)).find(Boolean);
}

export function allOf(checks: readonly Checked[]): Checked {
  return firstOf(checks, ['fail', 'permerror', 'temperror']);
}

/** One group has to pass, with all of its members. */
export function anyGroup(groups: readonly (readonly Checked[])[]): Checked {
  const checks = groups.map(allOf);
  return checks.includes(undefined) ? undefined : firstOf(checks, ['temperror', 'fail', 'permerror']);
}
