/**
 * DNS over TCP on one endpoint (RFC 7766). Queries may be split or pipelined, and are answered in order.
 * A client that stalls, sends too much or does not read loses its own connection and nothing else.
 */
import { type Binder, bindServer } from '../../base/net/listen.js';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import type { Endpoint, Listener } from './endpoint.js';
import type { Respond } from './responder.js';

export interface TcpLimits {
  /** For each endpoint. One more closes the connection that has gone longest without a query. */
  readonly connections: number;
  /** Time allowed from one whole query, or message of a transfer, to the next. Single bytes do not renew it. */
  readonly idleMs: number;
  readonly queryBytes: number;
}

export const TCP_LIMITS: TcpLimits = { connections: 256, idleMs: 10_000, queryBytes: 4096 };

const LENGTH_BYTES = 2;

export async function listenTcp(
  { host, port }: Endpoint,
  respond: Respond,
  onError: (error: Error) => void,
  limits: TcpLimits,
  binder?: Binder,
): Promise<Listener> {
  /** Longest idle first. */
  const sockets = new Set<Socket>();

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    // Refusing the newcomer instead would let stalled clients lock everyone else out.
    for (const idlest of sockets) {
      if (sockets.size < limits.connections) break;
      sockets.delete(idlest);
      idlest.destroy();
    }
    sockets.add(socket);
    const idle = setTimeout(() => socket.destroy(), limits.idleMs);
    socket.on('close', () => {
      clearTimeout(idle);
      sockets.delete(socket);
    });
    serveConnection(socket, respond, limits.queryBytes, () => {
      idle.refresh();
      sockets.delete(socket);
      sockets.add(socket);
    });
  });

  await bindServer(server, { kind: 'tcp', host, port, ipv6Only: true }, binder);
  server.on('error', onError);
  return {
    port: (server.address() as AddressInfo).port,
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        for (const socket of sockets) socket.destroy();
      }),
  };
}

/** Holds at most one read and one partial query, as reading stops while responses wait to be sent. */
function serveConnection(socket: Socket, respond: Respond, maxBytes: number, onQuery: () => void): void {
  let pending: Buffer = Buffer.alloc(0);
  let transferring = false;

  /** Encodes a message only once the last has left, and lets other clients in between. */
  function sendTransfer(messages: Iterator<Buffer, void>): void {
    if (!socket.writable) return;
    const { done, value } = messages.next();
    transferring = !done;
    if (done) return answerPending();
    onQuery();
    socket.write(frame(value), () => setImmediate(sendTransfer, messages));
  }

  function answerPending(): void {
    if (transferring) return void socket.pause();
    while (socket.writable && pending.length >= LENGTH_BYTES) {
      if (socket.writableNeedDrain) return void socket.pause();
      const length = pending.readUInt16BE(0);
      if (length > maxBytes) return socket.destroySoon();
      const end = LENGTH_BYTES + length;
      if (pending.length < end) break;
      const response = respond(pending.subarray(LENGTH_BYTES, end), 'tcp', socket.remoteAddress ?? '');
      if (!response) return socket.destroySoon();
      pending = pending.subarray(end);
      if (!Buffer.isBuffer(response)) return sendTransfer(response);
      onQuery();
      socket.write(frame(response));
    }
    if (socket.readableEnded) socket.end();
    else socket.resume();
  }

  socket.on('data', (chunk: Buffer) => {
    if (!socket.writable) return;
    pending = pending.length === 0 ? chunk : Buffer.concat([pending, chunk]);
    answerPending();
  });
  socket.on('drain', answerPending);
  socket.on('end', answerPending);
  // A reset is the client's affair, and not worth a log line.
  socket.on('error', () => socket.destroy());
}

function frame(response: Buffer): Buffer {
  const framed = Buffer.allocUnsafe(LENGTH_BYTES + response.length);
  framed.writeUInt16BE(response.length);
  framed.set(response, LENGTH_BYTES);
  return framed;
}
