/** Runs the gate's program in userland, as the kernel would. */
import { networkOf } from '../base/net/address.js';
import type { Attempt } from './gate.js';
import {
  type Admission,
  ENTRY_CHAIN,
  handshakeChain,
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
}

type Keys = Readonly<Record<SetSpec['key'], string>>;

export function attemptKey({ client, clientPort, server }: Attempt): string {
  return `${client.text} ${clientPort} ${server.text}`;
}

function keysOf(attempt: Attempt): Keys {
  return {
    address: attempt.client.text,
    network: networkOf(attempt.client).text,
    attempt: attemptKey(attempt),
  };
}

function runStep({ op, set }: Step, sets: SetAccess, keys: Keys): boolean {
  const key = keys[set.key];
  if (op === 'put') return sets.put(set, key);
  if (op !== 'remove') return sets.has(set, key) === (op === 'in');
  sets.delete(set, key);
  return true;
}

function runChain(program: Program, chain: string, sets: SetAccess, keys: Keys): Outcome | undefined {
  for (const { steps, target } of program.chains.get(chain) ?? []) {
    if (!steps.every((step) => runStep(step, sets, keys)) || !target) continue;
    if (target.kind === 'return') return undefined;
    const outcome = target.kind === 'jump' ? runChain(program, target.chain, sets, keys) : target;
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
  const keys = keysOf(attempt);
  return (
    runChain(program, listing ? listingChain(listing) : ENTRY_CHAIN, sets, keys) ??
    runChain(program, roleChain(role), sets, keys) ?? { kind: 'admit', reason: 'gate' }
  );
}

export function completeHandshake(program: Program, sets: SetAccess, attempt: Attempt, as: Admission): void {
  runChain(program, handshakeChain(as), sets, keysOf(attempt));
}
