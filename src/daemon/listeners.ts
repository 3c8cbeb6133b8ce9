/** Starts the servers that a configuration asks for. */
import type { Binder } from '../base/net/listen.js';
import type { RotationDriver } from './rotation-driver.js';
import type { Own } from './owner.js';
import type { Clock } from '../base/clock.js';
import { type DnsServer, startDns, type ZoneSettings } from '../mx/nameserver/index.js';
import { createSerials } from '../mx/nameserver/serials.js';
import { MilterServer } from '../protocols/milter/index.js';
import { milterOptions } from '../smtp/milter.js';
import type { ServerError } from '../protocols/socket/connection.js';
import { policyServerFor } from '../protocols/policy/server.js';
import { policyHandlers } from '../smtp/policy.js';
import { MilterConnections } from '../smtp/session/milter-connections.js';
import type { SessionContext } from '../smtp/session/context.js';

/** `own` is given each server as soon as it listens, so that a later failure can close it. */
export async function startListeners(
  sessions: SessionContext,
  driver: Pick<RotationDriver, 'currentMx' | 'noteOwnQuery'>,
  clock: Clock,
  zones: ZoneSettings,
  { own, binder }: { own: Own; binder?: Binder },
): Promise<DnsServer | undefined> {
  const { config, faults } = sessions;
  const milterConnections = new MilterConnections();
  const onError = (service: string) => (error: ServerError) => {
    const routine = error.code === 'idle' || error.code === 'socket';
    (routine ? sessions.log.debug : faults.warn)('protocol error', { service, error: error.message });
  };
  if (config.policy) {
    const server = policyServerFor(policyHandlers(sessions, milterConnections, clock), {
      onError: onError('policy'),
    });
    await server.listen(config.policy.listen, binder);
    own(server);
  }
  if (config.milter) {
    const server = new MilterServer({
      ...milterOptions(sessions, milterConnections),
      onError: onError('milter'),
    });
    await server.listen(config.milter.listen, binder);
    own(server);
  }
  if (!config.dns) return undefined;
  const now = (): number => clock.now();
  const onFault = (error: string): void => faults.warn('protocol error', { service: 'dns', error });
  const dns = await startDns({
    listen: config.dns.listen,
    binder,
    zones,
    now,
    nextSerials: createSerials(config.state_dir, now, onFault),
    currentMx: () => driver.currentMx(),
    onMxQuery: () => driver.noteOwnQuery(),
    onError: onFault,
    onSecondary({ problem, ...fields }) {
      if (problem) sessions.faults.info('DNS request denied', { ...fields, problem });
      else sessions.faults.info('zone transfer', fields);
    },
  });
  own(dns);
  return dns;
}
