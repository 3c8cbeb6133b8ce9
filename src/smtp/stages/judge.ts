/** Turns findings into what the configuration asks for: a log line, a tag or a refusal. */
import type { Log } from '../../base/log.js';
import { type DecisionRecorder, type Outcome, ruled } from '../decision.js';
import type { Reply } from '../types.js';
import type { Action, Finding, Findings, Message, Objection, SessionView, Stage } from './stage.js';
import { stageReply } from './reply.js';

/** In place of a recipient, for a suspicion that arose at DATA or later. No address has a line break. */
export const WHOLE_MESSAGE = '\n';
const MAX_SUSPICIONS = 1000;
const MAX_TAGS = 16;
const DONE: Readonly<Record<Action, Outcome>> = {
  log: 'noted',
  tag: 'tagged',
  greylist: 'noted',
  defer: 'deferred',
  reject: 'rejected',
};

export interface OpenMessage extends Message {
  readonly recipients: string[];
  readonly tags: string[];
  exempt: boolean;
  storeFailed: boolean;
  evidence?: string;
  vouched?: boolean;
  hostDomain?: string;
  suspicions?: Map<string, Objection>;
}

export interface JudgedSession extends SessionView {
  readonly message: OpenMessage;
  readonly queueId: string;
  /** False for mail from a local program, which has no SMTP client to hand a refusal to. */
  readonly refusable: boolean;
  /** The gate has said so in its decision. */
  readonly alone: boolean;
}

export interface JudgeOptions {
  readonly recorder: DecisionRecorder;
  /** False in `observe` mode, and while the emergency switch is open. */
  readonly enforces: () => boolean;
  /** Rate-limited, since a sender decides how often we write to it. */
  readonly faults: Log;
  /** Gets a line for each stage's result. Leave it out unless the log's level is `debug`. */
  readonly trace?: Log | undefined;
}

/** A reply or `exempt` ends the run. */
export type Ruling = Reply | 'exempt' | undefined;

export interface Hearing {
  readonly session: JudgedSession;
  /** The one that was asked about. The session may have begun another by the time a stage answers. */
  readonly message: OpenMessage;
  /** Whom the log names: the recipient, the first of several, or the domain of an ETRN. */
  readonly to: string | undefined;
  /** False where a refusal would hit someone who is exempt, or strand the mail. */
  readonly mayRefuse: boolean;
  /** At RCPT only. */
  readonly recipient?: string;
}

function onObjection(
  { recorder, enforces }: JudgeOptions,
  { session, message, to, mayRefuse, recipient = WHOLE_MESSAGE }: Hearing,
  stage: Stage,
  objection: Objection,
): Ruling {
  const wanted = objection.action ?? stage.rules.action;
  // Mail that lost its exemption to a failed lookup must not be rejected by the stages that it then meets.
  const uncertain = objection.uncertain ?? message.mayBeExempt;
  const action = wanted === 'reject' && uncertain ? 'defer' : wanted;
  const refuses = action === 'defer' || action === 'reject';
  const refusable = objection.despiteExemption ? session.refusable : mayRefuse;
  const acts = enforces() && (refusable || !refuses);
  const { reason, detail } = objection;
  recorder.session(
    acts || action === 'log' || action === 'greylist' ? DONE[action] : `would ${action}`,
    ruled(session, to, { stage: stage.name, reason, detail }),
  );
  if (action === 'greylist' && refusable) {
    // The greylist comes last, and says itself what it would do in `observe` mode.
    message.suspicions ??= new Map();
    message.suspicions.set(message.suspicions.size < MAX_SUSPICIONS ? recipient : WHOLE_MESSAGE, objection);
  }
  if (!acts) return undefined;
  if (refuses) return stageReply(action, objection);
  const tag = reason.slice(0, 40).replace(/[^a-z0-9-]/gi, '-');
  if (action === 'tag' && !message.tags.includes(tag) && message.tags.length < MAX_TAGS)
    message.tags.push(tag);
  return undefined;
}

function onFinding(options: JudgeOptions, hearing: Hearing, stage: Stage, finding: Finding): Ruling {
  const { session, message, to } = hearing;
  switch (finding.kind) {
    case 'objection':
      return onObjection(options, hearing, stage, finding);
    case 'exempt':
      message.exempt = true;
      return 'exempt';
    case 'may-be-exempt':
      message.mayBeExempt = true;
      return undefined;
    case 'spf-domain':
      message.spfDomain = finding.domain;
      return undefined;
    case 'evidence':
      [message.evidence, message.vouched, message.hostDomain] = [
        finding.evidence,
        finding.vouched,
        finding.domain,
      ];
      return undefined;
    case 'fault':
      message.storeFailed ||= finding.of === 'store';
      options.faults.warn(`${finding.of === 'dns' ? 'DNS' : 'the store'} failed; the mail goes on`, {
        ...ruled(session, to, { stage: stage.name, reason: finding.of }),
        error: finding.error,
      });
      return undefined;
  }
}

function describe(findings: Findings): string {
  const words = [findings ?? []].flat().map((each) => (each.kind === 'objection' ? each.reason : each.kind));
  return words.join() || 'nothing';
}

export function judge(options: JudgeOptions, hearing: Hearing, stage: Stage, findings: Findings): Ruling {
  options.trace?.debug('stage', {
    stage: stage.name,
    session: hearing.session.id,
    found: describe(findings),
  });
  if (!findings) return undefined;
  if ('kind' in findings) return onFinding(options, hearing, stage, findings);
  for (const finding of findings) {
    const ruling = onFinding(options, hearing, stage, finding);
    if (ruling) return ruling;
  }
  return undefined;
}
