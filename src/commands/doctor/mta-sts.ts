/** Whether each domain's MTA-STS policy (RFC 8461) lists the whole pool. */
import { finding, type Note, skip } from './finding.js';
import { permits } from './mta-sts-policy.js';
import type { Site } from './site.js';

export async function* checkMtaSts({ config, policy }: Site): AsyncGenerator<Note> {
  for (const [domain, pending] of config.domains.map((each) => [each, policy(each)] as const)) {
    const result = await pending;
    if (result.kind === 'failed')
      yield skip(`cannot tell whether ${domain} has a policy that fits: ${result.cause}`);
    if (result.kind !== 'policy' || result.mode === 'none') continue;
    const missing = config.mx.map(({ name }) => name).filter((name) => !permits(result, name));
    if (missing.length === 0) continue;
    yield finding(
      'mta-sts-name-missing',
      result.mode === 'enforce' ? 'error' : 'warning',
      `The MTA-STS policy of ${domain} (mode ${result.mode}) lacks ${missing.join(', ')}. Senders that enforce it pass over those hosts.`,
      `Add ${missing.map((name) => `"mx: ${name}"`).join(', ')} to the policy, then change the id in the TXT record of _mta-sts.${domain}.`,
    );
  }
}
