/** Turns findings into what the configuration asks for: a log line, a tag or a refusal. */
import type { Grounds, Outcome, Ruled } from '../../daemon/journal/entry.js';
import type { Ruling } from '../stages/pipeline.js';
import type { Action, Finding, Findings, Message, Objection, Stage } from '../stages/stage.js';
import { stageReply } from './reply.js';
import type { SessionContext } from './types.js';

const MAX_TAGS = 16;
const DONE: Readonly<Record<Action, Outcome>> = {
  log: 'noted',
  tag: 'tagged',
  defer: 'deferred',
  reject: 'rejected',
};

export interface OpenMessage extends Message {
  readonly recipients: string[];
  readonly tags: string[];
  exempt: boolean;
  storeFailed: boolean;
}

export interface Hearing {
  readonly site: SessionContext;
  readonly message: OpenMessage;
  /** False where a refusal would hit someone who is exempt, or strand the mail. */
  readonly mayRefuse: boolean;
  readonly ruled: (grounds: Grounds) => Ruled;
}

function onObjection(
  { site, message, mayRefuse, ruled }: Hearing,
  stage: Stage,
  objection: Objection,
): Ruling {
  const wanted = objection.action ?? stage.rules.action;
  const action = wanted === 'reject' && objection.uncertain ? 'defer' : wanted;
  const refuses = action === 'defer' || action === 'reject';
  const acts = site.enforces() && (mayRefuse || !refuses);
  const { reason, detail } = objection;
  site.recorder.session(
    acts || action === 'log' ? DONE[action] : `would ${action}`,
    ruled({ stage: stage.name, reason, detail }),
  );
  if (!acts) return undefined;
  if (refuses) return stageReply(action, objection);
  const tag = reason.slice(0, 40).replace(/[^a-z0-9-]/gi, '-');
  if (action === 'tag' && !message.tags.includes(tag) && message.tags.length < MAX_TAGS)
    message.tags.push(tag);
  return undefined;
}

function onFinding(hearing: Hearing, stage: Stage, finding: Finding): Ruling {
  const { site, message, ruled } = hearing;
  switch (finding.kind) {
    case 'objection':
      return onObjection(hearing, stage, finding);
    case 'exempt':
      message.exempt = true;
      return 'exempt';
    case 'fault':
      message.storeFailed ||= finding.of === 'store';
      site.faults.warn(`${finding.of === 'dns' ? 'DNS' : 'the store'} failed; the mail goes on`, {
        ...ruled({ stage: stage.name, reason: finding.of }),
        error: finding.error,
      });
      return undefined;
  }
}

export function judge(hearing: Hearing, stage: Stage, findings: Findings): Ruling {
  if (findings && 'kind' in findings) return onFinding(hearing, stage, findings);
  for (const finding of findings ?? []) {
    const ruling = onFinding(hearing, stage, finding);
    if (ruling) return ruling;
  }
  return undefined;
}
