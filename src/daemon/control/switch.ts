/** Follows the switch's file, which is all that `open` and `close` can change when they cannot reach us. */
import type { Log } from '../../base/log.js';
import type { GateSwitch } from '../../gate/switch.js';
import { existsSync } from 'node:fs';
import { OPENED, switchPath } from '../overrides.js';

const LOOK_EVERY = 1000;

export function followSwitch(stateDir: string, gateSwitch: GateSwitch, log: Log): { close(): void } {
  const file = switchPath(stateDir);
  let existed = gateSwitch.switchedOpen;
  const timer = setInterval(() => {
    const exists = existsSync(file);
    // A gate that was opened when the file could not be written stays open.
    const wanted = exists || (gateSwitch.switchedOpen && !existed);
    existed = exists;
    if (wanted === gateSwitch.switchedOpen) return;
    if (exists) gateSwitch.open('operator', OPENED);
    else gateSwitch.release('operator');
    log.info('command', { command: exists ? 'open' : 'close' });
  }, LOOK_EVERY).unref();
  return { close: () => clearInterval(timer) };
}
