/** The words and codes of the gate's refusals. */
import type { Decision } from '../../gate/gate.js';
import type { Reply } from '../types.js';

export function gateReply(reason: Decision['reason']): Reply {
  if (reason === 'denylist') return { code: 450, enhanced: '4.7.1', text: 'This client is on our denylist' };
  return reason === 'primary'
    ? { code: 450, enhanced: '4.3.2', text: 'Not accepting mail here now; try the next MX' }
    : { code: 450, enhanced: '4.7.1', text: 'Try again later, and the MX hosts in order' };
}

export function temporary(reply: Reply): Reply {
  return reply.code < 500 ? reply : { ...reply, code: 450, enhanced: `4${reply.enhanced.slice(1)}` };
}
