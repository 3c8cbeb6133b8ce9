// A name server on loopback whose responses a test writes.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Packet } from 'dns2';
import { framed } from '../nameserver/fixtures.js';

export const mx = (priority, exchange, ttl = 60) => ({ type: 15, priority, exchange, ttl });
export const soa = (name, ttl = 900, minimum = 300) => {
  const timers = { serial: 1, refresh: 1, retry: 1, expiration: 1, minimum };
  return { name, type: 6, ttl, primary: 'ns.test', admin: 'a.test', ...timers };
};

export function respond(request, { answers = [], authorities = [], ...header }) {
  const { questions, header: asked } = Packet.parse(request);
  const record = (fields) => ({ name: questions[0].name, class: 1, ...fields });
  const response = new Packet({ id: asked.id, opcode: asked.opcode, qr: 1, aa: 1, ...header });
  return Object.assign(response, {
    questions,
    answers: answers.map(record),
    authorities: authorities.map(record),
  }).toBuffer();
}

/** `handle(request, transport)` returns the response's bytes, or nothing. It closes with the suite. */
export function useServer() {
  const server = { address: undefined, handle: undefined };
  let udp, tcp;
  before(async () => {
    for (;;) {
      tcp = createServer((socket) =>
        socket
          .on('error', () => {})
          .once('data', (data) => {
            const response = server.handle(data.subarray(2), 'tcp');
            if (response) socket.end(framed(response));
          }),
      ).listen(0, '127.0.0.1');
      await once(tcp, 'listening');
      server.address = { host: '127.0.0.1', port: tcp.address().port };
      udp = createSocket('udp4').on('message', (request, from) => {
        const response = server.handle(request, 'udp');
        if (response) udp.send(response, from.port, from.address);
      });
      const bound = once(udp, 'listening').catch(() => undefined);
      udp.bind(server.address.port, '127.0.0.1');
      if (await bound) return;
      // The port was free for TCP only.
      for (const each of [udp, tcp]) each.close();
    }
  });
  after(() => [udp, tcp].forEach((each) => each.close()));
  return server;
}
