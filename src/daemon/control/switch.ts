/** Follows the switch's file, which is all that `open` and `close` can change when they cannot reach us. */
import { existsSync } from 'node:fs';
import { OPENED, switchPath } from '../overrides.js';
import type { Parts } from './parts.js';

const LOOK_EVERY = 1000;

export function followSwitch({ site, gateSwitch }: Parts): { close(): void } {
  const file = switchPath(site.config.state_dir);
  let existed = gateSwitch.switchedOpen;
  const timer = setInterval(() => {
    const exists = existsSync(file);
    // A gate that was opened when the file could not be written stays open.
    const wanted = exists || (gateSwitch.switchedOpen && !existed);
    existed = exists;
    if (wanted === gateSwitch.switchedOpen) return;
    if (exists) gateSwitch.open('operator', OPENED);
    else gateSwitch.release('operator');
    site.log.info('command', { command: exists ? 'open' : 'close' });
  }, LOOK_EVERY).unref();
  return { close: () => clearInterval(timer) };
}
