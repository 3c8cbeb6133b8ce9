/** Starts what operators and their monitoring talk to. */
import type { Binder } from '../../base/net/listen.js';
import type { Own } from '../owner.js';
import { messageOf } from '../../base/errors.js';
import { carryOut, type CommandTargets } from './service.js';
import { serveControl } from './socket.js';
import { statusOf } from './status.js';
import { followSwitch } from './switch.js';

export async function startControl(parts: CommandTargets, own: Own, binder?: Binder): Promise<void> {
  const { inForce, gateSwitch, log } = parts;
  const config = inForce.config();
  own(followSwitch(config.state_dir, gateSwitch, log));
  parts.sessions.bypass?.overlook(() => parts.recorder.probes.latest);
  if (config.metrics) {
    const { serveMetrics } = await import('./metrics-server.js');
    own(await serveMetrics(config.metrics.listen, () => statusOf(parts), binder));
  }
  try {
    own(await serveControl(config, (request) => carryOut(parts, request)));
  } catch (error) {
    // Mail matters more, and a state directory that cannot be written must not stop it.
    log.error('no control socket, so the commands cannot reach us; see control_socket', {
      error: messageOf(error),
    });
  }
}
