/** What is done about the copies of our header that a message arrives with. */
import { MAX_FORGED, tooManyForged } from '../stages/authentication/forged.js';
import type { ContentResult } from '../stages/content.js';
import { Scope } from '../stages/scope.js';
import { HEADER_NAME } from './header.js';

/** Only its name counts: no stage is asked. */
const scope = new Scope({
  name: 'forged-verdicts',
  rules: { action: 'defer', deadline: 0, verdicts: [], exempt_recipients: [] },
});

export function removalOfCopies(copies: number): ContentResult {
  return {
    scope,
    findings: copies > MAX_FORGED ? tooManyForged(HEADER_NAME) : undefined,
    remove: Array.from({ length: Math.min(copies, MAX_FORGED) }, (_, index) => [HEADER_NAME, index + 1]),
    add: [],
  };
}
