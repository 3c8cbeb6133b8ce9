/** The `[authentication]` section. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { type Action, actionKey, INBOUND, stageKeys } from './stage.js';

function finding(when: string): z.ZodType<Action> {
  return actionKey('log').describe(`\`log\`, \`tag\`, \`defer\` or \`reject\`, when ${when}`);
}

const authentication = field.table({
  enabled: field.flag.default(true).describe('Set it to false to switch sender authentication off.'),
  spf_fail: finding('SPF gives `fail`.'),
  spf_softfail: finding('SPF gives `softfail`.'),
  spf_permerror: finding('the SPF record is broken.'),
  dkim_fail: finding('a message is signed and no signature verifies.'),
  dmarc_fail: finding('DMARC fails and the policy is `none`.'),
  dmarc_quarantine: finding('DMARC fails and the policy is `quarantine`.'),
  dmarc_reject: finding('DMARC fails and the policy is `reject`.'),
  dmarc_permerror: finding('the From header does not give one author domain.'),
  temperror: finding('DNS leaves a result open. Here `reject` acts as `defer`.'),
  dkim2: field.flag
    .default(false)
    .describe('Verify DKIM2 too. It is reported and tagged, and refuses nothing.'),
  ...stageKeys(INBOUND),
});

export type AuthenticationSettings = z.output<typeof authentication>;

export const authenticationSections = {
  authentication: authentication.optional().describe('SPF, DKIM and DMARC. Absent: off.'),
};
