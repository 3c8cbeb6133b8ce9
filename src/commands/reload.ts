/** `reload`: the sidecar reads its files again, and we wait to hear whether it took them. */
import { loadPlaces } from '../config/load.js';
import type { Done } from '../daemon/control/requests.js';
import { ask, NoAnswer, NotRunning } from '../daemon/control/socket.js';
import { ConfigError } from '../base/errors.js';
import { print } from './print.js';

const REQUEST = { command: 'reload' } as const;

/**
 * The edit may be the very thing that hides the socket: a file that is no longer TOML, or a new `state_dir`.
 * systemd names the unit's state directory, where the sidecar can still be asked, and so knows of the refusal.
 */
async function askSidecar(file: string, unitState: string | undefined): Promise<Done> {
  let places;
  try {
    places = loadPlaces(file);
    return await ask(places, REQUEST);
  } catch (error) {
    const absent = error instanceof NotRunning && !(error instanceof NoAnswer);
    if (!unitState || !(absent || (!places && error instanceof ConfigError))) throw error;
    return ask({ state_dir: unitState }, REQUEST).catch((second: unknown) => {
      throw second instanceof NotRunning ? error : second;
    });
  }
}

export async function reload(file: string, json: boolean): Promise<void> {
  print(json, await askSidecar(file, process.env.STATE_DIRECTORY), ({ done }) => done);
}
