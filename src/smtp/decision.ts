/** A decision about a session, as the log and the journal get it. */
import type { Result } from '../base/verdict.js';
import type { Peer } from './types.js';

/** `verdict` is a message's first accepted recipient. The others are findings of the gate or a stage. */
export type Outcome =
  'verdict' | 'noted' | 'tagged' | 'deferred' | 'rejected' | `would ${'tag' | 'defer' | 'reject'}`;

export type Grounds = {
  readonly result?: Result;
  readonly stage?: string;
  readonly reason: string;
  readonly detail?: string;
};

export type Ruled = Grounds & {
  readonly port: number;
  readonly mx?: string;
  readonly session: string;
  readonly client?: string;
  /** Forward-confirmed, or `unknown`. */
  readonly name: string;
  readonly helo: string;
  readonly login?: string;
  readonly from: string;
  readonly to?: string;
  readonly queue_id?: string;
  /** With `[evidence]`. */
  readonly evidence?: string;
};

export interface DecisionRecorder {
  /** `number` counts the messages of the session. */
  session(outcome: Outcome, ruled: Ruled, number?: number): void;
  /** The MTA has named a message that had no queue id at its verdict. */
  queued?(session: string, number: number, queueId: string): void;
}

/** As much of a session as a decision names. */
export interface DecidedSession {
  readonly id: string;
  readonly peer: Peer;
  readonly helo: string;
  readonly login: string;
  readonly queueId: string;
  readonly message: { readonly sender: string; readonly evidence?: string };
}

/** No valid address or name is longer, and the journal has only so much room. */
const cut = (text: string): string => (text.length > 320 ? `${text.slice(0, 320)}...` : text);

/** One literal for every outcome: spreading objects together would cost more than the decision. */
export function ruled(
  session: DecidedSession,
  recipient: string | undefined,
  { result, stage, reason, detail }: Grounds,
): Ruled {
  const { client, clientPort, server, name } = session.peer;
  return {
    result,
    stage,
    reason,
    detail,
    session: session.id,
    client: client?.text,
    port: clientPort,
    name: name ?? 'unknown',
    mx: server?.text,
    helo: cut(session.helo),
    login: cut(session.login) || undefined,
    from: cut(session.message.sender),
    to: recipient && cut(recipient),
    queue_id: cut(session.queueId) || undefined,
    evidence: session.message.evidence,
  };
}
