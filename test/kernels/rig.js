// The built gate, a listener behind it, and simulated senders in a second network namespace.
// Plain JavaScript, because a compiler is slow under emulation.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseConfig } from '../../dist/config/load.js';
import { rolesOf } from '../../dist/gate/gate.js';
import { NftablesGate } from '../../dist/gate/nftables/gate.js';
import { setSpecs } from '../../dist/gate/sets.js';
import { logTo } from '../../dist/base/log.js';
import { parseAddress } from '../../dist/base/net/address.js';
import { RangeTable } from '../../dist/base/net/ranges.js';

const PLACES = ['primary', 'secondary', 'tertiary'];
const MX = PLACES.map((_, index) => ({
  name: `mx${index + 1}.example.test`,
  addresses: [`192.0.2.1${index}`, `2001:db8::1${index}`],
}));
/** Outside the pool: where DNAT leads. */
export const INNER = { 4: '192.0.2.99', 6: '2001:db8::99', port: 2525 };
const PATIENCE = 60_000;

export const sh = (script) => execFileSync('sh', ['-ec', script], { encoding: 'utf8' });
export const mx = (place, family) => MX[PLACES.indexOf(place)].addresses[family === 4 ? 0 : 1];

export async function until(what, check) {
  for (const end = performance.now() + PATIENCE; performance.now() < end; await sleep(25)) {
    const value = await check();
    if (value) return value;
  }
  throw new Error(`gave up waiting for ${what}`);
}

function startSenders() {
  if (sh('ip -oneline link').trim().includes('\n')) throw new Error('this needs a network with no devices');
  const addresses = [...MX.flatMap((host) => host.addresses), INNER[4], INNER[6]];
  sh(`ip netns add senders
    ip link set lo up
    ip link add eth0 up address 02:00:00:00:00:01 type veth peer name eth0 address 02:00:00:00:00:02 netns senders
    ip -n senders -batch - <<END
link set lo up
link set eth0 up
address add 192.0.2.1/24 dev eth0
address add 2001:db8::1/64 dev eth0 nodad
route add local 198.18.0.0/15 dev lo
route add local 2001:db8:1::/48 dev lo
${addresses.map((each) => `neighbour add ${each} lladdr 02:00:00:00:00:01 dev eth0`).join('\n')}
END
    ip -batch - <<END
${addresses.map((each) => `address add ${each}/${each.includes(':') ? '64 nodad' : 24} dev eth0`).join('\n')}
neighbour add 192.0.2.1 lladdr 02:00:00:00:00:02 dev eth0
neighbour add 2001:db8::1 lladdr 02:00:00:00:00:02 dev eth0
route add 198.18.0.0/15 via 192.0.2.1
route add 2001:db8:1::/48 via 2001:db8::1
END
    ip netns exec senders sh -c 'echo 1 >/proc/sys/net/ipv6/ip_nonlocal_bind'`);
  const script = join(import.meta.dirname, '../lab/harness/client-agent.js');
  return spawn('ip', ['netns', 'exec', 'senders', process.execPath, script], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
}

export class Rig {
  /** By the client's port, which no two visits share. */
  reports = new Map();
  verdicts = new Map();
  faults = [];
  port = 2000;
  networks = 0;

  async start() {
    this.agent = startSenders();
    createInterface({ input: this.agent.stdout }).on('line', (line) => {
      const { id, error } = JSON.parse(line);
      if (error) this.faults.push(`visit from port ${id}: ${error}`);
    });
    this.servers = [25, INNER.port].map((port) => createServer((socket) => this.accept(socket)).listen(port));
    await Promise.all(this.servers.map((server) => once(server, 'listening')));
  }

  stop() {
    this.agent.kill();
    for (const server of this.servers) server.close();
  }

  /** As the MTA would: it tells the gate both ends of the connection as it sees them. */
  accept(socket) {
    const [client, server] = [socket.remoteAddress, socket.localAddress].map((each) => parseAddress(each));
    const attempt = { client, clientPort: socket.remotePort, server };
    this.verdicts.set(socket.remotePort, this.gate.decide(attempt, socket.localPort));
    socket.destroy();
  }

  /** Starts the gate, or reloads it. Nothing lapses unless `changes` says so. */
  async configure({ store, ...changes } = {}, blocks = []) {
    const gate = { first_syn: 'reset', hold: '5m', trap: '1h', rescue_after: '1h', lease: '1h', ...changes };
    const config = parseConfig({
      domains: ['example.test'],
      hostname: 'mx.example.test',
      mode: 'enforce',
      mx: MX,
      store,
      gate,
    });
    const listener = {
      events: (events) =>
        events.forEach(
          (event) => this.reports.has(event.clientPort) || this.reports.set(event.clientPort, event),
        ),
      missedEvents() {},
      missedRefusals() {},
      async restore() {},
    };
    const log = logTo((level, ...entry) => level === 'error' && this.faults.push(JSON.stringify(entry)));
    this.gate ??= new NftablesGate(config.gate, listener, log);
    this.specs = setSpecs(config);
    this.gate.setRoles(rolesOf([{ slot: 0, group: 0, hosts: config.mx }]));
    await this.gate.configure(config, new RangeTable(blocks));
  }

  async closeGate() {
    await this.gate?.close();
    this.gate = undefined;
  }

  /** An address in a network that the gate has not seen. */
  stranger(family) {
    return family === 4 ? `198.18.${++this.networks}.7` : `2001:db8:1:${++this.networks}::7`;
  }

  /** Starts a connection, and returns its source port. */
  connect(from, place) {
    const id = this.port++;
    const to = mx(place, from.includes(':') ? 6 : 4);
    // Given up before the SYN is sent again, at 1 s, which would count as a second visit.
    const args = { key: id, from, fromPort: id, to, port: 25, timeoutMs: 500 };
    this.agent.stdin.write(`${JSON.stringify({ id, method: 'connect', args })}\n`);
    return id;
  }

  /** Visits each place in turn. Gives the verdict that the listener read, or the kernel's report of a refusal. */
  async visit(from, ...places) {
    const outcomes = [];
    for (const place of places) {
      const port = this.connect(from, place);
      const outcome = () => {
        const { kind = 'connect', reason } = this.reports.get(port) ?? {};
        return this.verdicts.get(port)?.reason ?? (kind !== 'connect' && `${kind}:${reason}`);
      };
      outcomes.push(await until(`${from} to visit the ${place}`, outcome));
    }
    return outcomes.join(' ');
  }
}
