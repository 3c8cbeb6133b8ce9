/** DNS over UDP on one endpoint. */
import { isIPv6 } from 'node:net';
import { bindDatagrams } from '../../base/net/datagrams.js';
import type { Binder } from '../../base/net/listen.js';
import type { Endpoint, Listener } from './endpoint.js';
import type { Respond } from './responder.js';

/** Past this many responses waiting for the kernel, queries are dropped and their clients retry. */
const MAX_QUEUED_RESPONSES = 1024;
/** Room for a burst during a garbage collection. */
const RECEIVE_BUFFER_BYTES = 1 << 20;

/** A server that is hardly asked need not load the native module. */
const BATCH_AFTER = 1000;
const CAN_BATCH = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch);

export async function listenUdp(
  { host, port }: Endpoint,
  respond: Respond,
  onError: (error: Error) => void,
  binder?: Binder,
): Promise<Listener> {
  const family = isIPv6(host) ? 6 : 4;
  const socket = await (binder ? binder.datagrams({ host, port }) : bindDatagrams({ host, port }));
  const close = (): Promise<void> => new Promise((resolve) => socket.close(resolve));

  let queries = 0;
  let answerWaiting: (() => void) | undefined;
  async function startBatching(): Promise<void> {
    try {
      answerWaiting = (await import('./udp-batch.js')).batchAnswerer(socket, family, respond);
    } catch {
      // The socket has closed, or the native module cannot be loaded. One at a time is only slower.
    }
  }

  socket.on('message', (message, client) => {
    if (++queries === BATCH_AFTER && CAN_BATCH) void startBatching();
    // Port 0 cannot be answered, and send() throws on it.
    if (client.port === 0 || socket.getSendQueueCount() >= MAX_QUEUED_RESPONSES) return;
    const response = respond(message, 'udp', client.address);
    if (response instanceof Buffer) socket.send(response, client.port, client.address);
    answerWaiting?.();
  });

  socket.on('error', onError);
  try {
    socket.setRecvBufferSize(RECEIVE_BUFFER_BYTES);
  } catch {
    // Linux caps the size, the BSDs refuse it. The default only loses more of a burst.
  }
  return { port: socket.address().port, close };
}
