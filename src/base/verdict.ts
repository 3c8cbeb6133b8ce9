/** The verdict on a connection. Each reason belongs to one result. */

export const RESULT_OF = {
  fallback: 'pass',
  known: 'pass',
  allowlist: 'pass',
  retry: 'neutral',
  overflow: 'neutral',
  'secondary-first': 'fail',
  tertiary: 'fail',
  'stale-mx': 'fail',
  trapped: 'fail',
  denylist: 'fail',
  local: 'none',
  authenticated: 'none',
  unseen: 'none',
  gate: 'temperror',
  store: 'temperror',
} as const;

export type Reason = keyof typeof RESULT_OF;
export type Result = (typeof RESULT_OF)[Reason];
export type Verdict = {
  [R in Reason]: { readonly result: (typeof RESULT_OF)[R]; readonly reason: R };
}[Reason];
export type FailReason = Extract<Verdict, { result: 'fail' }>['reason'];

const VERDICTS = new Map(
  Object.entries(RESULT_OF).map(([reason, result]) => [reason, Object.freeze({ result, reason })]),
);

export function verdictOf(reason: Reason): Verdict {
  return VERDICTS.get(reason) as Verdict;
}
