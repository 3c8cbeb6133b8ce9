/** Runs the gate's program in userland, as the kernel would. */
import type { Attempt } from './gate.js';
import {
  type Admission,
  ENTRY_CHAIN,
  handshakeChain,
  hasKey,
  keyFor,
  type Meter,
  type Listing,
  listingChain,
  type Outcome,
  type Program,
  type Role,
  roleChain,
  type SetSpec,
  type Step,
} from './program.js';

/** The sets as the program sees them, by the text of their keys. */
export interface SetAccess {
  has(set: SetSpec, key: string): boolean;
  /** False if the set is full. */
  put(set: SetSpec, key: string): boolean;
  delete(set: SetSpec, key: string): void;
  /** Counts one, and returns the count. 0 if the meter is full. */
  count(meter: Meter, key: string): number;
}

export function attemptKey({ client, clientPort, server }: Attempt): string {
  return `${client.text} ${clientPort} ${server.text}`;
}

function runStep(step: Step, sets: SetAccess, attempt: Attempt): boolean {
  const { op, set } = step;
  if (!hasKey(set, attempt.client.family)) return op === 'notIn';
  const key = set.key === 'attempt' ? attemptKey(attempt) : keyFor(set, attempt.client).text;
  if (step.op === 'over') return sets.count(step.set, key) > step.set.share;
  if (op === 'put') return sets.put(set, key);
  if (op !== 'remove') return sets.has(set, key) === (op === 'in');
  sets.delete(set, key);
  return true;
}

function runChain(program: Program, chain: string, sets: SetAccess, attempt: Attempt): Outcome | undefined {
  for (const { steps, target } of program.chains.get(chain) ?? []) {
    if (!steps.every((step) => runStep(step, sets, attempt)) || !target) continue;
    if (target.kind === 'return') return undefined;
    const outcome = target.kind === 'jump' ? runChain(program, target.chain, sets, attempt) : target;
    if (outcome) return outcome;
  }
  return undefined;
}

export function judgeSyn(
  program: Program,
  sets: SetAccess,
  attempt: Attempt,
  role: Role = { kind: 'stale' },
  listing?: Listing,
): Outcome {
  return (
    runChain(program, listing ? listingChain(listing) : ENTRY_CHAIN, sets, attempt) ??
    runChain(program, roleChain(role), sets, attempt) ?? { kind: 'admit', reason: 'gate' }
  );
}

export function completeHandshake(program: Program, sets: SetAccess, attempt: Attempt, as: Admission): void {
  runChain(program, handshakeChain(as), sets, attempt);
}
