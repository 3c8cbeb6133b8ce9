import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { HostPort } from './host-port.js';

/** A UDP socket on that address and port. `host` must be an IP address. */
export async function bindDatagrams({ host, port }: HostPort): Promise<Socket> {
  const family = isIPv6(host) ? 6 : 4;
  const socket = createSocket({
    type: family === 6 ? 'udp6' : 'udp4',
    ipv6Only: family === 6,
    // Every address here is numeric. The default lookup would defer each send by a tick.
    lookup: (address, _options, callback) => callback(null, address, family),
  });
  try {
    // With our lookup, bind() emits its event before it returns.
    const listening = once(socket, 'listening');
    socket.bind({ address: host, port, exclusive: true });
    await listening;
    return socket;
  } catch (error) {
    await new Promise<void>((resolve) => socket.close(resolve));
    throw error;
  }
}
