/** The `[authentication]` section. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { type Action, actionKey, INBOUND, stageKeys } from './stage.js';

function finding(when: string): z.ZodType<Action> {
  return actionKey('log').describe(`\`log\`, \`tag\`, \`greylist\`, \`defer\` or \`reject\`, when ${when}`);
}

const keys = {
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
  arc_sealers: field
    .list(field.name)
    .default([])
    .describe('Domains whose valid ARC seal spares a message from the DMARC actions. Empty: ARC is off.'),
  bimi: field.flag
    .default(false)
    .describe("Fetch and validate the author's BIMI logo, and add it to the header."),
  bimi_certified_only: field.flag.default(false).describe('Skip logos that have no mark certificate.'),
  bimi_networks: field
    .list(field.cidr)
    .default([])
    .describe(
      'Networks from which BIMI may fetch though they are not public. Any sender can aim a fetch at them.',
    ),
};

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- Config is derived from it
export function authenticationSections(path: z.ZodType<string>) {
  const authentication = field.table({
    ...keys,
    bimi_roots: path.optional().describe('A PEM file of further roots, for HTTPS and for mark certificates.'),
    ...stageKeys(INBOUND),
  });
  return { authentication: authentication.optional().describe('SPF, DKIM and DMARC. Absent: off.') };
}

export type AuthenticationSettings = NonNullable<
  z.output<ReturnType<typeof authenticationSections>['authentication']>
>;
