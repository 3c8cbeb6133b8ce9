// The driver with a real Publisher, against a name server on loopback.
import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { GateSwitch } from '../../../src/gate/switch.js';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { RotationDriver } from '../../../src/daemon/rotation-driver.js';
import { HOUR, MINUTE, pool, scratch, testClock, testConfig, testLog } from '../../fixtures.js';
import { until } from '../../protocols/socket/client.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { mx, respond, useServer } from './server.js';

describe('a driver that follows', () => {
  const server = useServer();
  let clock, driver, gate, resolver, state_dir;
  const file = () => join(state_dir, 'published.json');
  const config = (changes = {}) => {
    const publish = { command: 'true', check: formatHostPort(server.address), check_every: '10m' };
    return testConfig({ state_dir, publish, ...changes });
  };
  async function start(changes?) {
    driver?.close();
    gate = new GateSwitch({ setRoles() {}, setOpen() {} });
    driver = new RotationDriver(config(changes), { gate, resolver, clock, log: testLog() }).start();
    await driver.looked;
  }
  const pass = (wait) => {
    clock.pass(wait);
    driver.tick();
  };

  beforeEach(async () => {
    [clock, state_dir] = [testClock(), scratch()];
    resolver = fakeResolver(
      Object.fromEntries(pool(3).map(({ name, addresses }) => [name, { A: addresses }])),
    );
    const answers = pool(3).map(({ name }, index) => mx(index, name, 3600));
    server.handle = (request) => respond(request, { answers });
    await start();
    pass(HOUR - 1);
    assert.deepEqual(gate.openBecause, ['what was published earlier is not known']);
    pass(1);
    assert.deepEqual(gate.openBecause, []);
  });
  afterEach(() => driver.close());

  it('keeps the gate shut across a restart, and a reload of how it pushes', async () => {
    await start();
    driver.configure(config({ tls_srv: true }));
    await driver.looked;
    assert.deepEqual([gate.openBecause, driver.publishing().confirmed], [[], true]);
  });

  for (const text of ['{"format":1', '{"format":2}']) {
    it(`opens the gate if its state reads ${text}`, async () => {
      writeFileSync(file(), text);
      await start();
      assert.match(gate.openBecause.join(), /not known/);
    });
  }

  it('pushes no host that has no address in DNS, but does when the resolver fails', async () => {
    const pushed = join(state_dir, 'pushed');
    const publish = { command: ['touch', pushed], check: formatHostPort(server.address) };
    delete resolver.zone['mx2.example.test'];
    await start({ publish });
    await until(() => driver.publishing().stalled);
    assert.match(driver.publishing().stalled, /^mx2.example.test has no address in DNS/);
    assert.ok(!existsSync(pushed));
    resolver.zone['mx2.example.test'] = 'timed out';
    await start({ publish });
    await until(() => existsSync(pushed));
  });

  it('opens the gate for a new domain', () => {
    driver.configure(config({ domains: ['example.test', 'second.test'] }));
    assert.match(gate.openBecause.join(), /not known/);
  });

  it('takes the same hosts at equal preferences for records that are not ours', async () => {
    server.handle = (request) => respond(request, { answers: pool(3).map(({ name }) => mx(10, name)) });
    await start();
    assert.match(gate.openBecause.join(), /not ours/);
  });

  it('opens the gate for the TTL that it saw, once it no longer follows', async () => {
    await start({ publish: undefined });
    pass(HOUR);
    assert.deepEqual(gate.openBecause, ['the name servers are no longer followed']);
    pass(10 * MINUTE);
    assert.deepEqual([gate.openBecause, existsSync(file())], [[], false]);
  });

  it('differs from a node that goes by the clock, in the eyes of the other nodes', async () => {
    const following = driver.digest();
    await start({ publish: undefined });
    assert.notEqual(driver.digest(), following);
  });
});
