import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** Free for TCP and UDP on loopback, and below the ports that the kernel gives to other tests' sockets. */
export async function freePort() {
  for (;;) {
    const port = randomInt(20_000, 30_000);
    const sockets = [createServer().listen(port, '127.0.0.1'), createSocket('udp4').bind(port, '127.0.0.1')];
    const bound = await Promise.allSettled(sockets.map((socket) => once(socket, 'listening')));
    await Promise.all(sockets.map((socket) => new Promise((resolve) => socket.close(resolve))));
    if (bound.every(({ status }) => status === 'fulfilled')) return port;
  }
}
