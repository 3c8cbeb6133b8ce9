// Runs inside a lab host for backends.test.ts: real connections through the real kernel gate, on loopback.
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseConfig } from '../../src/config/load.js';
import { NftablesGate } from '../../src/gate/nftables/gate.js';
import { RangeTable } from '../../src/base/net/ranges.js';
import { ip, testLog } from '../fixtures.js';
import { modelRoles, PLACES } from '../gate/model.js';

const { settings, senders, rounds, roundMs } = await json(process.stdin);
const config = parseConfig(settings);
const addresses = [...senders, ...config.mx.flatMap((host) => host.addresses.map(({ text }) => text))];
execFileSync('ip', ['-batch', '-'], {
  input: addresses.map((each) => `address add ${each} dev lo nodad`).join('\n'),
});

const events = new Map();
const listener = {
  events: (batch) => batch.forEach((event) => events.set(event.clientPort, event)),
  missedEvents() {},
  async restore() {},
};
const gate = new NftablesGate(config.gate, listener, testLog());
gate.setRoles(modelRoles(config));
await gate.configure(config, new RangeTable([]));
const server = createServer((socket) => socket.on('error', () => {})).listen(25, '::');
await once(server, 'listening');

const made = [];
let nextPort = 2000;
for (const round of rounds) {
  const next = sleep(roundMs);
  // On loopback the kernel has judged the SYN, and finished the handshake, when connect(2) returns.
  const attempts = round.map(([from, place]) => {
    const server = config.mx[PLACES.indexOf(place)].addresses[from.includes(':') ? 1 : 0];
    const clientPort = nextPort++;
    const socket = connect({ host: server.text, port: 25, localAddress: from, localPort: clientPort });
    return { place, client: ip(from), clientPort, server, socket: socket.on('error', () => {}) };
  });
  await sleep(200);
  // After a stall, the timer runs before the sockets' events have been read.
  await new Promise(setImmediate);
  for (const attempt of attempts) {
    made.push({
      ...attempt,
      connected: attempt.socket.readyState === 'open',
      verdict: gate.decide(attempt).reason,
    });
    attempt.socket.destroy();
  }
  await next;
}
await gate.close();
server.close();
const outcome = ({ connected, verdict, clientPort }) =>
  connected ? verdict : `-${events.get(clientPort)?.reason}`;
console.log(JSON.stringify(made.map((each) => `${each.client.text} ${each.place} ${outcome(each)}`)));
