/** What one address did, folded event by event into a record of fixed size. */
import { RESULT_OF, type Result } from '../../base/verdict.js';
import { type Admission, reasonOf, type Refusal } from '../../gate/program.js';
import type { GateEntry } from '../../daemon/journal/entry.js';
import type { Standing } from '../../smtp/stages/evidence/standing.js';

/** Table 3.3 parts prompt fallbacks from late ones here. */
const PROMPT = 2000;
/** Events further apart than this are two tries of a queue, not one walk along the MX list. */
export const ONE_TRY = 240_000;

/** The first five are the rows of table 3.3. */
export type Behaviour =
  | 'primary-only'
  | 'secondary-first'
  | 'tertiary-first'
  | 'late-fallback'
  | 'conforms'
  | 'other-order'
  | 'primary-answered'
  | 'not-tested';

/** A run of refusals that no admission has ended. */
export interface Wait {
  readonly since: number;
  latest: number;
  /** It broke the order, and did not merely visit the primary. */
  failed: boolean;
  /** It was let in all the same, so it had no cause to try again. */
  letIn: boolean;
}

export interface Sender {
  readonly client: string;
  first: number;
  last: number;
  /** Connections by the gate's reason. */
  readonly verdicts: Partial<Record<Admission | Refusal, number>>;
  behaviour?: Behaviour;
  atPrimary?: GateEntry;
  /** The port and MX of its latest refusal, to tell a retransmission from a new connection. */
  refused?: GateEntry;
  waiting?: Wait;
  /** Its longest wait that ended in an admission. */
  delayed?: { readonly by: number; readonly rescued: boolean; readonly letIn: boolean };
  name?: string;
  helo?: string;
  from?: string;
  loggedIn?: boolean;
  /** Digests of its latest envelopes, with when each was first seen. */
  envelopes?: [digest: string, at: number][];
  sameEnvelope?: boolean;
  /** Messages that the gate fails. */
  failedMessages: number;
  /** Keys of the stages' refusals. */
  objections?: string[];
  greylisted?: true;
  /** A stage other than the greylist refuses it. */
  refusedByStage?: true;
  /** The word of its latest session. */
  evidence?: string;
  /** From the report's own lookup. */
  standing?: Standing;
}

export function resultOf(reason: Admission | Refusal): Result | 'primary' {
  return reason === 'primary' ? reason : RESULT_OF[reasonOf(reason)];
}

function opening({ reason }: GateEntry): Behaviour {
  if (reason === 'primary') return 'primary-only';
  if (reason === 'secondary-first') return reason;
  if (reason === 'tertiary') return 'tertiary-first';
  if (reason === 'fallback' || reason === 'sibling') return 'conforms';
  return reason === 'stale-mx' || reason === 'trapped' ? 'other-order' : 'not-tested';
}

/** A host is classed by how it began. Only "never falls back" can be proved wrong later. */
function behaviourAfter({ behaviour, atPrimary }: Sender, entry: GateEntry): Behaviour {
  if (!behaviour || behaviour === 'not-tested') return opening(entry);
  if (behaviour !== 'primary-only' || !atPrimary || entry.reason === 'primary') return behaviour;
  if (entry.reason === 'listed') return 'not-tested';
  const gap = entry.at - atPrimary.at;
  if (gap > ONE_TRY || entry.mx === atPrimary.mx) return behaviour;
  if (entry.reason === 'fallback' || entry.reason === 'sibling')
    return gap > PROMPT ? 'late-fallback' : 'conforms';
  if (entry.reason === 'secondary-first' && gap > PROMPT) return 'late-fallback';
  return resultOf(entry.reason) === 'fail' ? 'other-order' : behaviour;
}

function admit(sender: Sender, { at, reason }: GateEntry): void {
  const { waiting, delayed } = sender;
  sender.waiting = undefined;
  if (!waiting) return;
  const [by, rescued] = [at - waiting.since, reason === 'retry'];
  if ((waiting.failed || rescued || by > ONE_TRY) && by >= (delayed?.by ?? 0))
    sender.delayed = { by, rescued, letIn: waiting.letIn };
}

/** False if the entry is only a retransmitted SYN. */
export function follow(sender: Sender, entry: GateEntry): boolean {
  const { at, event, reason, port, mx } = entry;
  const { refused } = sender;
  const result = resultOf(reason);
  sender.behaviour = behaviourAfter(sender, entry);
  if (result === 'primary') sender.atPrimary = entry;
  if (result === 'primary' || result === 'fail') {
    const wait = (sender.waiting ??= { since: at, latest: at, failed: false, letIn: false });
    wait.latest = at;
    wait.failed ||= result === 'fail';
    wait.letIn ||= event === 'connect';
  } else {
    admit(sender, entry);
  }
  if (event !== 'connect') {
    sender.refused = entry;
    const same = refused?.port === port && refused.mx === mx && refused.reason === reason;
    if (same && refused.event === 'drop' && at - refused.at < ONE_TRY) return false;
  }
  sender.verdicts[reason] = (sender.verdicts[reason] ?? 0) + 1;
  return true;
}

/** Another address of its network has completed the fallback that this one began. */
export function followSibling(sender: Sender, entry: GateEntry): void {
  if (sender.waiting?.failed !== false || entry.at - sender.waiting.latest > ONE_TRY) return;
  sender.behaviour = behaviourAfter(sender, entry);
  admit(sender, entry);
}

/** A capture shows that the server completed a handshake that the gate would have refused. */
export function followAnswer(sender: Sender): void {
  if (sender.waiting?.failed) return void (sender.waiting.letIn = true);
  sender.waiting = undefined;
  if (sender.behaviour === 'primary-only') sender.behaviour = 'primary-answered';
}
