/** The words and codes of a stage's refusal. */
import type { Reply } from '../types.js';
import type { Objection } from './stage.js';

const MAX_TEXT = 300;

/** The text may quote a sender, and the stage may be a user's own, so nothing in it is trusted. */
export function stageReply(action: 'defer' | 'reject', objection: Objection): Reply {
  const text = objection.text.slice(0, MAX_TEXT).replace(/[^ -~]/g, '?');
  const status = /^\d{1,3}\.\d{1,3}$/.exec(objection.status ?? '')?.[0] ?? '7.1';
  if (action === 'reject') return { code: 550, enhanced: `5.${status}`, text };
  return {
    code: [421, 451, 452].find((code) => code === objection.deferCode) ?? 450,
    enhanced: `4.${status}`,
    text,
  };
}
