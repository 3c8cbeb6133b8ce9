/** Hands a set to the operator's command, which publishes it through a provider's API. */
import type { MxSet } from '../../base/net/mx.js';
import type { Config } from '../../config/schema.js';
import { preferenceAt, TLS_SRV } from '../records.js';
import { runCommand } from '../../base/run-command.js';
import type { Limits } from './exchange.js';

export function runPublishCommand(
  command: readonly string[],
  { domains, directory, tls_srv }: Config,
  { names, ttl }: MxSet,
  { timeout, signal }: Limits,
): Promise<void> {
  const mx = names.map((exchange, index) => ({ priority: preferenceAt(index), exchange }));
  const srv = mx.map(({ priority, exchange }) => ({ priority, ...TLS_SRV, target: exchange }));
  const input = `${JSON.stringify({ domains, ttl, mx, ...(tls_srv && { srv }) })}\n`;
  const env = {
    MXFALLBACK_DOMAINS: domains.join(' '),
    MXFALLBACK_MX: names.join(' '),
    MXFALLBACK_TTL: String(ttl),
    MXFALLBACK_TLS_SRV: tls_srv ? 'yes' : '',
    MXFALLBACK_TIMEOUT_MS: String(timeout),
  };
  return runCommand(command, { cwd: directory, input, env, timeout, ...(signal && { signal }) });
}
