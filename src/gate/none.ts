/** For a site with one address, or a node that only answers DNS: it guards nothing, and judges no one. */
import type { Clock } from '../base/clock.js';
import type { Decision, Gate } from './gate.js';
import { MemorySets } from './memory-sets.js';

const UNSEEN: Decision = { admitted: true, reason: 'unseen' };

export function noGate(clock: Clock): Gate {
  return {
    sets: new MemorySets(clock),
    configure: () => Promise.resolve(),
    refused: () => ({}),
    setRoles() {},
    setOpen() {},
    decide: () => UNSEEN,
    confirmRefusal: () => UNSEEN,
    release() {},
    close: () => Promise.resolve(),
  };
}
