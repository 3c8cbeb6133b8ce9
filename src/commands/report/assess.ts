/** Whether a sender looks legitimate, and what became of it. These are heuristics: docs/commands.md lists them. */
import { parseName } from '../../base/net/name.js';
import type { Network } from './tally.js';
import { ONE_TRY, type Sender } from './sender.js';
import { parseAddress } from '../../base/net/address.js';
import { looksDynamic } from '../../base/net/dynamic-name.js';

/** Most queues retry within this time, so an absence that is shorter says nothing. */
const PATIENCE = 3_600_000;
const LEGITIMATE = 3;

const WEIGHTS = {
  'logged-in': 3,
  passed: 3,
  listed: 3,
  'server-name': 2,
  'name-passed': 2,
  'helo-matches': 2,
  'same-envelope': 2,
  'confirmed-name': 1,
  'came-back': 1,
} as const;

export type Sign = keyof typeof WEIGHTS;
export type Looks = 'legitimate' | 'unclear' | 'no-sign';

export type Fate =
  | { readonly kind: 'rescued' | 'passed-later' | 'let-in-and-returned'; readonly delay: number }
  | { readonly kind: 'network-rescued' | 'let-in' | 'still-refused' | 'too-recent' | 'never-seen-again' };

export function passed({ verdicts }: Sender): boolean {
  return Boolean(verdicts.fallback ?? verdicts.sibling ?? verdicts.known);
}

/** Providers give every home line a confirmed name, mostly made from its address. */
function isGeneric(name: string, client: string): boolean {
  const address = parseAddress(client);
  return address !== undefined && looksDynamic(name, address);
}

/** `passedNames` are the confirmed names of the addresses that passed. */
export function signsOf(sender: Sender, passedNames: ReadonlySet<string>): Sign[] {
  const { client, helo = '', waiting, delayed } = sender;
  const name = parseName(sender.name ?? '');
  const named = name !== undefined && !isGeneric(name, client);
  const shown: Record<Sign, boolean | undefined> = {
    'logged-in': sender.loggedIn,
    // For a sender that only a stage objects to, passing the gate is no news.
    passed: passed(sender) && Boolean(waiting ?? delayed),
    listed: (sender.evidence ?? sender.standing?.kind) === 'listed',
    // It had no chance to show a HELO or an envelope.
    'server-name': sender.standing?.kind === 'named',
    'name-passed': named && !passed(sender) && passedNames.has(sender.name ?? ''),
    'helo-matches': named && parseName(helo) === name,
    'same-envelope': sender.sameEnvelope,
    'confirmed-name': named,
    'came-back': !sender.sameEnvelope && ((delayed?.by ?? 0) > ONE_TRY || cameBack(sender)),
  };
  return (Object.keys(WEIGHTS) as Sign[]).filter((sign) => shown[sign]);
}

export function cameBack({ waiting }: Sender): boolean {
  return waiting !== undefined && waiting.latest - waiting.since > ONE_TRY;
}

export function scoreOf(signs: readonly Sign[]): number {
  return signs.reduce((sum, sign) => sum + WEIGHTS[sign], 0);
}

export function looksOf(signs: readonly Sign[]): Looks {
  if (signs.length === 0) return 'no-sign';
  return scoreOf(signs) >= LEGITIMATE ? 'legitimate' : 'unclear';
}

/** Undefined if the gate never held it up. A refusal that still stands outranks an earlier rescue. */
export function fateOf(sender: Sender, network: Network | undefined, end: number): Fate | undefined {
  const { waiting, delayed } = sender;
  if (delayed && (!waiting || waiting.letIn)) {
    const kind = delayed.rescued ? 'rescued' : 'passed-later';
    return { kind: delayed.letIn ? 'let-in-and-returned' : kind, delay: delayed.by };
  }
  if (!waiting) return undefined;
  if (waiting.letIn) return { kind: 'let-in' };
  if ((network?.lastRescue ?? 0) > waiting.latest) return { kind: 'network-rescued' };
  if (cameBack(sender)) return { kind: 'still-refused' };
  return { kind: end - waiting.latest < PATIENCE ? 'too-recent' : 'never-seen-again' };
}
