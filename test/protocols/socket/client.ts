// Raw clients for the protocol servers' tests, over loopback or with exact control of how input is split.
import { EventEmitter, once } from 'node:events';
import net from 'node:net';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { Connection, type Limits, type Protocol } from '../../../src/protocols/socket/connection.js';
import type { ProtocolServer } from '../../../src/protocols/socket/server.js';

export async function until(check: () => unknown) {
  const deadline = Date.now() + 15_000;
  while (!check()) {
    if (Date.now() > deadline) throw new Error(`never true: ${check}`);
    await sleep(5);
  }
}

export async function connect(server: ProtocolServer) {
  const at = server.address();
  const socket = at.kind === 'tcp' ? net.connect(at.port, at.host) : net.connect(at.path);
  const chunks: Buffer[] = [];
  socket.on('data', (chunk) => chunks.push(chunk));
  const closed = new Promise<Buffer>((resolve) => socket.on('close', () => resolve(Buffer.concat(chunks))));
  await once(socket, 'connect');
  // A server that hangs up on bad input may reset the connection.
  socket.on('error', () => {});
  return { socket, closed, received: () => Buffer.concat(chunks) };
}

export async function exchange(server: ProtocolServer, input: string | Buffer) {
  const client = await connect(server);
  client.socket.end(input);
  return client.closed;
}

/** Call inside `describe`. Servers started through the result are closed after each test. */
export function servers() {
  const started: ProtocolServer[] = [];
  afterEach(() => Promise.all(started.splice(0).map((server) => server.close())));
  return async (server: ProtocolServer) => {
    started.push(server);
    await server.listen({ kind: 'tcp', host: '127.0.0.1', port: 0 });
    return server;
  };
}

/** TCP would merge the pieces again, so this hands them to a connection one by one. */
export async function feed(
  protocol: (connection: Connection) => Protocol,
  limits: Limits,
  input: Buffer,
  sizes = [input.length],
) {
  const writes: Buffer[] = [];
  const errors: string[] = [];
  const socket = Object.assign(new EventEmitter(), {
    write: (data: string | Buffer) => writes.push(Buffer.from(data)) > 0,
    pause: () => {},
    isPaused: () => false,
    destroySoon: () => void turn().then(() => socket.emit('close')),
  });
  await new Promise<void>((gone) => {
    new Connection(
      socket as unknown as net.Socket,
      limits,
      (error) => errors.push(error.code),
      gone,
      protocol,
    );
    for (let at = 0, i = 0; at < input.length; i++) {
      socket.emit('data', input.subarray(at, (at += sizes[i % sizes.length]!)));
    }
    socket.emit('end');
  });
  return { output: Buffer.concat(writes), writes: writes.length, errors };
}
