/** Publishes a set for every domain, by the way that the configuration chooses. */
import type { MxSet } from '../../base/net/mx.js';
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { toName } from '../../protocols/dns/protocol.js';
import { rotatingSets } from '../records.js';
import { messageOf } from '../../base/errors.js';
import { formatHostPort } from '../../base/net/host-port.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import { runPublishCommand } from './command.js';
import { sendUpdate } from './update.js';

const UPDATES_AT_ONCE = 4;

/** Senders bounce mail for MX hosts that have no address. A lookup that fails proves nothing, and passes. */
export async function requireAddresses({ names }: MxSet, resolver: Resolver): Promise<void> {
  const check = async (name: string): Promise<void> => {
    const lookups = await Promise.all([resolver.lookup(name, 'A'), resolver.lookup(name, 'AAAA')]);
    if (lookups.some(({ kind }) => kind === 'found' || kind === 'failed')) return;
    throw new Error(`${name} has no address in DNS, so it is not published. Add its A or AAAA records.`);
  };
  await Promise.all(names.map(check));
}

/** Rejects with the first failure. A domain that fails does not hold the others back. */
export async function push(config: Config, set: MxSet, clock: Clock, signal?: AbortSignal): Promise<void> {
  const { domains, publish } = config;
  signal?.throwIfAborted();
  if (!publish) return;
  const { server, key, zone, command, timeout } = publish;
  if (command) return runPublishCommand(command, config, set, { timeout, signal });
  if (!server || !key) return;
  const failures: string[] = [];
  const waiting = domains.values();
  const work = async (): Promise<void> => {
    for (const domain of waiting) {
      const sets = rotatingSets(toName(domain), set, config.tls_srv);
      await sendUpdate({ server, key, zone }, domain, sets, clock, { timeout, signal }).catch(
        (error: unknown) =>
          failures.push(`cannot update ${domain} at ${formatHostPort(server)}: ${messageOf(error)}`),
      );
    }
  };
  await Promise.all(Array.from({ length: UPDATES_AT_ONCE }, work));
  if (failures.length > 0) throw new Error(failures[0]);
}
