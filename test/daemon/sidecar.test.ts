// The whole sidecar in this process, on the smtp backend: what it does and says across start-up and reloads.
import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import dns2 from 'dns2';
import { ask } from '../../src/daemon/control/socket.js';
import { Sidecar } from '../../src/daemon/sidecar.js';
import { HOUR, scratch, testClock, testConfig, testLog } from '../fixtures.js';
import { freePort } from '../ports.js';
import { until } from '../protocols/socket/client.js';

const [PRIMARY, SECONDARY, TERTIARY] = ['192.0.2.10', '192.0.2.11', '192.0.2.12'];

describe('the sidecar', () => {
  let sidecar, log, clock, config, state_dir;
  let port = 40_000;
  const problems = async () => (await ask({ state_dir }, { command: 'status' })).problems;

  async function start(changes = {}, options = {}) {
    [log, clock, state_dir] = [testLog(), testClock(), scratch()];
    const policy = { listen: `unix:${join(state_dir, 'policy')}` };
    config = (more) => testConfig({ state_dir, policy, ...changes, ...more });
    sidecar = new Sidecar(config(), { log, clock, ...options });
    await sidecar.start();
  }

  async function rcpt(client, server, serverPort = 25, to = `u${port}`) {
    const socket = connect(join(state_dir, 'policy')).end(
      `request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=${client}\nclient_port=${++port}\n` +
        `server_address=${server}\nserver_port=${serverPort}\nsender=a@sender.test\nrecipient=${to}@example.test\n\n`,
    );
    return String(await once(socket, 'data'));
  }

  afterEach(() => sidecar.stop());

  it('shows a refused reload as a problem until one succeeds', async () => {
    let changes = { store_capacity: 0 };
    await start({}, { readConfig: () => config(changes) });
    await assert.rejects(ask({ state_dir }, { command: 'reload' }), /store_capacity/);
    assert.match((await problems()).join(), /reload was refused.*store_capacity/);
    changes = { gate: { table: 'other' } };
    await assert.rejects(sidecar.reload(), /needs a restart/);
    assert.match((await problems()).join(), /reload was refused.*gate\.table needs a restart/);
    changes = {};
    await ask({ state_dir }, { command: 'reload' });
    assert.deepEqual(await problems(), []);
  });

  it('spares whom it had no room to know when a reload turns to enforce', async () => {
    await start({ mode: 'observe', gate: { known_capacity: 1 } });
    for (const client of ['198.51.100.7', '203.0.113.7']) {
      await rcpt(client, PRIMARY);
      assert.match(await rcpt(client, SECONDARY), /reason=fallback/);
    }
    assert.match(await rcpt('198.18.0.7', TERTIARY), /fail; reason=tertiary/);
    await sidecar.reload(config({ mode: 'enforce' }));
    assert.match(await rcpt('203.0.113.7', TERTIARY), /neutral; reason=overflow/);
    assert.match((await problems()).join(), /these sets are full: known_once/);
  });

  it("raises a problem for an hour after unseen mail on the gate's port, and for no other mail", async () => {
    await start();
    await rcpt('198.51.100.7', '192.0.2.99', 587);
    await rcpt('127.0.0.1', '127.0.0.1');
    assert.deepEqual(await problems(), []);
    for (const client of ['198.51.100.7', '198.51.100.8']) await rcpt(client, '192.0.2.99');
    assert.match((await problems()).join(), /2 messages, the last from 198\.51\.100\.8 to 192\.0\.2\.99/);
    assert.equal(log.lines.filter((line) => /^warn .*unseen/.test(line)).length, 1);
    clock.pass(HOUR);
    assert.deepEqual(await problems(), []);
  });

  it('does not log that the gate is shut while the operator holds it open', async () => {
    const rotation = { interval: '1m', ttl: '10s', grace: '10s' };
    const mx = [10, 11, 12, 13].map((last) => ({
      name: `mx${last}.example.test`,
      addresses: [`192.0.2.${last}`],
    }));
    await start({ mx, rotation });
    await ask({ state_dir }, { command: 'open' });
    await sidecar.reload(config({ mx: mx.toReversed() }));
    clock.pass(21_000);
    await until(() => log.lines.some((line) => /stays open.*you opened it/.test(line)));
    assert.doesNotMatch(log.lines.join('\n'), /shut again/);
  });

  it("explains that a pool's address is not greylisted at the primary", async () => {
    await start();
    await rcpt('198.51.100.7', PRIMARY);
    await rcpt('198.51.100.8', SECONDARY);
    await rcpt('203.0.113.7', PRIMARY);
    clock.pass(HOUR);
    const greylisted = async (target) =>
      (await ask({ state_dir }, { command: 'explain', target })).next.primary.greylisted;
    assert.deepEqual([await greylisted('198.51.100.7'), await greylisted('203.0.113.7')], [false, true]);
    assert.match(await rcpt('198.51.100.7', PRIMARY), /neutral; reason=retry/);
    assert.match(await rcpt('203.0.113.7', PRIMARY), /Greylisted/);
  });

  it('explains a doubtful sender before and after it has passed the greylist', async () => {
    const server = createSocket('udp4').on('message', (query, { port, address }) => {
      // The query itself, marked as a response that says NXDOMAIN.
      server.send(
        Buffer.concat([query.subarray(0, 2), Buffer.of(0x81, 0x83), query.subarray(4)]),
        port,
        address,
      );
    });
    await once(server.bind(0, '127.0.0.1'), 'listening');
    try {
      await start({ evidence: {}, resolver: { servers: [`127.0.0.1:${server.address().port}`] } });
      const explained = async () => {
        const { doubted, next } = await ask({ state_dir }, { command: 'explain', target: '198.51.100.7' });
        return [doubted, next.in_order.greylisted];
      };
      assert.deepEqual(await explained(), [true, true]);
      await rcpt('198.51.100.7', PRIMARY);
      assert.match(await rcpt('198.51.100.7', SECONDARY, 25, 'b'), /Greylisted/);
      clock.pass(HOUR);
      assert.match(await rcpt('198.51.100.7', SECONDARY, 25, 'b'), /reason=known/);
      assert.deepEqual(await explained(), [false, false]);
    } finally {
      server.close();
    }
  });

  it('puts provider ranges in force that arrive during start-up', async () => {
    const { Packet } = dns2;
    const server = createSocket('udp4').on('message', async (bytes, { port, address }) => {
      const query = Packet.parse(bytes);
      const [{ name, type }] = query.questions;
      const response = Packet.createResponseFromRequest(query);
      if (type === Packet.TYPE.TXT)
        response.answers = [{ name, type, class: 1, ttl: 60, data: 'v=spf1 ip4:8.0.0.0/24 -all' }];
      // Start-up waits to learn of the zone's name servers.
      else await sleep(300);
      if (open) server.send(response.toBuffer(), port, address);
    });
    let open = true;
    await once(server.bind(0, '127.0.0.1'), 'listening');
    const listen = [`127.0.0.1:${await freePort()}`];
    try {
      await start({
        allowlist: { providers: ['provider.test'] },
        resolver: { servers: [`127.0.0.1:${server.address().port}`] },
        dns: { listen, nameservers: [{ name: 'ns1.example.test', addresses: ['127.0.0.1'] }] },
        publish: {},
      });
      await until(() => log.lines.some((line) => line.includes('provider ranges updated')));
      assert.doesNotMatch(log.lines.join('\n'), /cannot .* provider ranges/);
      assert.equal((await ask({ state_dir }, { command: 'explain', target: '8.0.0.7' })).listing, 'allow');
    } finally {
      open = false;
      server.close();
    }
  });
});
