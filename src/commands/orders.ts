/** `allow`, `deny`, `forget`, `open` and `close`. */
import { rmSync } from 'node:fs';
import { loadPlaces, type Places } from '../config/load.js';
import { keepOpen, switchPath } from '../daemon/overrides.js';
import type { Done, Request } from '../daemon/control/requests.js';
import { ask, NoAnswer, NotRunning } from '../daemon/control/socket.js';
import { codeOf, messageOf } from '../base/errors.js';
import { print } from './print.js';

/** In an emergency, a sidecar that takes longer than this counts as dead. */
const PATIENCE = 2000;

const show = ({ done }: Done): readonly string[] => done;

export async function override(
  file: string,
  request: Extract<Request, { target: string }>,
  json: boolean,
): Promise<void> {
  print(json, (await ask(loadPlaces(file), request)) as Done, show);
}

/** A dead sidecar's rules would go on turning senders away until their lease ends. */
async function endLease({ gate }: Places): Promise<void> {
  if (gate.backend !== 'nftables' || process.platform !== 'linux') return;
  const { KernelTable } = await import('../gate/nftables/table.js');
  const { NetlinkSocket } = await import('../gate/nftables/socket.js');
  const socket = new NetlinkSocket();
  try {
    const table = new KernelTable(socket, gate.table);
    if (!table.isForeign()) table.endLease();
  } catch (cause) {
    const mend =
      codeOf(cause) === 'EPERM' ? 'Run this as root.' : `Run "nft delete table inet ${gate.table}".`;
    throw new Error(`cannot open the gate in the kernel: ${messageOf(cause)}. ${mend}`, { cause });
  } finally {
    socket.close();
  }
}

async function switchAlone(places: Places, command: 'open' | 'close', why: NotRunning): Promise<Done> {
  if (command === 'close') {
    rmSync(switchPath(places.state_dir), { force: true });
    const [state, when] =
      why instanceof NoAnswer ? ['does not answer', 'recovers'] : ['is not running', 'starts'];
    return { done: [`The sidecar ${state}. The switch will be closed when it ${when}.`] };
  }
  await endLease(places);
  keepOpen(places.state_dir);
  return { done: ['The sidecar does not answer. The gate is open, and stays so until "mxfallback close".'] };
}

export async function flip(file: string, command: 'open' | 'close', json: boolean): Promise<void> {
  const places = loadPlaces(file);
  const done = await ask(places, { command }, PATIENCE).catch((error: unknown) => {
    if (error instanceof NotRunning) return switchAlone(places, command, error);
    throw error;
  });
  print(json, done, show);
}
