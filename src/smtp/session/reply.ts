/** The words and codes of our refusals. */
import type { Decision } from '../../gate/gate.js';
import type { Objection } from '../stages/stage.js';
import type { Reply } from './types.js';

const MAX_TEXT = 300;

export function gateReply(reason: Decision['reason']): Reply {
  if (reason === 'denylist') return { code: 450, enhanced: '4.7.1', text: 'This client is on our denylist' };
  return reason === 'primary'
    ? { code: 450, enhanced: '4.3.2', text: 'Not accepting mail here now; try the next MX' }
    : { code: 450, enhanced: '4.7.1', text: 'Try again later, and the MX hosts in order' };
}

export function temporary(reply: Reply): Reply {
  return reply.code < 500 ? reply : { ...reply, code: 450, enhanced: `4${reply.enhanced.slice(1)}` };
}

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
