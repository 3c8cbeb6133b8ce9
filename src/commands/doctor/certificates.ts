/** Whether the MTA shows a certificate for each name of the pool. */
import { finding, type Note, skip } from './finding.js';
import { NO_ADDRESS } from './pool.js';
import type { Site } from './site.js';

export async function* checkCertificates({ config, own, probe, policy }: Site): AsyncGenerator<Note> {
  if (own.length === 0) yield skip(NO_ADDRESS, 'note');
  const [policies, results] = await Promise.all([
    Promise.all(config.domains.map(policy)),
    Promise.all(own.map(async (address) => ({ name: address.name, result: await probe(address) }))),
  ]);
  const enforced = policies.some((each) => each.kind === 'policy' && each.mode === 'enforce');
  const [uncovered, plain] = [new Set<string>(), new Set<string>()];
  for (const { name, result } of results) {
    if (result.kind === 'plain') plain.add(name);
    else if (result.kind === 'refused')
      yield skip('no certificate can be seen where the MTA does not listen', 'note');
    else if (result.kind !== 'tls') yield skip(`cannot see the certificate of ${name}: ${result.cause}`);
    else if (!result.certificate.checkHost(name, { partialWildcards: false })) uncovered.add(name);
  }
  if (uncovered.size > 0) {
    yield finding(
      'certificate-name-missing',
      enforced ? 'error' : 'warning',
      `The MTA's certificate does not cover ${[...uncovered].join(', ')}, so senders that verify it pass over those hosts.`,
      'Get a certificate with every name in mx, or with a wildcard for them, and reload the MTA.',
    );
  }
  if (plain.size === 0) return;
  const message = `The MTA offers no STARTTLS at ${[...plain].join(', ')}`;
  yield enforced
    ? finding(
        'starttls-missing',
        'error',
        `${message}, but MTA-STS demands it.`,
        'Switch TLS on for every address.',
      )
    : skip(message, policies.some(({ kind }) => kind === 'failed') ? 'warning' : 'note');
}
