// A resolver on loopback, and a host as `init` would read it.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import dns2 from 'dns2';
import { ip } from '../../fixtures.js';

const { Packet } = dns2;
const SERVFAIL = 2;

/** `zone` gives a domain its MX names, and a host its addresses. Each name that starts with "broken" fails. */
export async function serveZone(zone) {
  const socket = createSocket('udp4').on('message', (query, { port, address }) => {
    const response = Packet.createResponseFromRequest(Packet.parse(query));
    const [{ name, type }] = response.questions;
    response.header.ra = 1;
    if (/^broken/i.test(name)) response.header.rcode = SERVFAIL;
    for (const [index, value] of (zone[name.toLowerCase()] ?? []).entries()) {
      const kind = Packet.TYPE[{ 4: 'A', 6: 'AAAA' }[ip(value)?.family] ?? 'MX'];
      const data = { address: value, exchange: value, priority: 10 * (index + 1) };
      if (kind === type) response.answers.push({ name, type, class: 1, ttl: 60, ...data });
    }
    socket.send(response.toBuffer(), port, address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return { server: `127.0.0.1:${socket.address().port}`, close: () => socket.close() };
}

const STOCK = {
  myhostname: 'mail.example.test',
  mydomain: 'example.test',
  mydestination: 'mail.example.test, localhost.example.test, localhost, example.test',
  mynetworks: '127.0.0.0/8 [::ffff:127.0.0.0]/104 [::1]/128',
  inet_interfaces: 'all',
  inet_protocols: 'all',
};

/** An address is text, or an object with `text` and its flags. */
export function hostWith(addresses, settings = {}) {
  const setting = (key) => ({ ...STOCK, ...settings })[key] ?? '';
  const smtpd = { id: 'smtp/inet', name: 'smtp', type: 'inet', command: 'smtpd', setting };
  return {
    addresses: addresses.map((each) => (each.text ? { ...ip(each.text), ...each } : ip(each))),
    postfix: { main: setting, daemons: [smtpd], servers: [smtpd], screens: [] },
  };
}
