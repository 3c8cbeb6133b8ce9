import type { Findings, Message } from './stage.js';

/** Mail that lost its exemption to a failed lookup must not be rejected by the stages that it then meets. */
export function deferIfUncertain(findings: Findings, { mayBeExempt }: Message): Findings {
  if (!mayBeExempt || !findings) return findings;
  return [findings]
    .flat()
    .map((each) => (each.kind === 'objection' ? { ...each, uncertain: each.uncertain ?? true } : each));
}
