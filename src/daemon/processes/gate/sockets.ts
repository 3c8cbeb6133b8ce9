/** Binds the worker's sockets for it, so that it needs no capability even for port 53. */
import type { SendHandle } from 'node:child_process';
import { createServer } from 'node:net';
import { bindDatagrams } from '../../../base/net/datagrams.js';
import { bindServer } from '../../../base/net/listen.js';
import type { Socket } from '../messages.js';

export interface Bound {
  readonly handle: SendHandle;
  /** Closes our copy, once the worker has its own. */
  readonly close: () => void;
  /** Removes a Unix socket's path. */
  readonly unlink: () => void;
}

const placeOf = (socket: Socket): string =>
  JSON.stringify(socket.kind === 'unix' ? socket.path : [socket.kind, socket.host, socket.port]);

export async function bindFor(wanted: unknown, named: readonly Socket[]): Promise<Bound> {
  const socket = named.find((each) => placeOf(each) === placeOf(wanted as Socket));
  if (!socket) throw new Error('the configuration names no such socket');
  if (socket.kind === 'udp') {
    const handle = await bindDatagrams(socket);
    return { handle, close: () => handle.close(), unlink() {} };
  }
  // Whoever connects in the moment before the worker has it is not read.
  const server = createServer({ pauseOnConnect: true }, (connection) => connection.destroy());
  const unlink = await bindServer(server, socket);
  // Sent whole, a server would arrive already listening, and a Unix socket could then not be given to ours.
  const { _handle: handle } = server as unknown as { _handle: SendHandle };
  return { handle, close: () => server.close(), unlink };
}
