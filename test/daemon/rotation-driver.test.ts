import assert from 'node:assert/strict';
import { GateSwitch } from '../../src/gate/switch.js';
import { RotationDriver } from '../../src/daemon/rotation-driver.js';
import { HOUR, MINUTE, pool, scratch, testClock, testConfig, testLog } from '../fixtures.js';

describe('the driver', () => {
  const base = { mx: pool(6), rotation: {}, state_dir: scratch() };
  let clock, calls, driver;
  const pass = (wait) => {
    clock.pass(wait);
    driver.tick();
  };

  beforeEach(() => {
    [clock, calls] = [testClock(), []];
    const gate = new GateSwitch({
      setRoles: () => calls.push('roles'),
      setOpen: (open) => calls.push(open ? 'open' : 'shut'),
    });
    driver = new RotationDriver(testConfig(base), { gate, clock, log: testLog() }).start();
    calls.length = 0;
  });
  afterEach(() => driver.close());

  it('tells the gate of a new set before DNS can serve it', () => {
    const before = driver.currentMx();
    clock.pass(15 * MINUTE);
    assert.notDeepEqual(driver.currentMx(), before);
    assert.deepEqual(calls, ['roles']);
  });

  for (const jump of [HOUR, -HOUR]) {
    it(`opens the gate for TTL plus grace when the clock jumps ${jump > 0 ? 'forward' : 'back'}`, () => {
      clock.jump(jump);
      driver.currentMx();
      pass(15 * MINUTE - 1);
      assert.deepEqual(calls, ['open', 'roles']);
      pass(1);
      assert.equal(calls.at(-1), 'shut');
    });
  }

  it('agrees with a node that never rotated, once the rotation is switched off', () => {
    const fixed = testConfig({ mx: pool(3), state_dir: scratch() });
    const gate = new GateSwitch({ setRoles() {}, setOpen() {} });
    const other = new RotationDriver(fixed, { gate, clock, log: testLog() }).start();
    other.close();
    driver.configure(fixed);
    assert.equal(driver.digest(), other.digest());
  });

  it('rotates by a secret that it took over while the rotation was off', () => {
    const secret = { key: Buffer.alloc(32, 7), continuous: false };
    driver.configure(testConfig({ mx: pool(3) }));
    driver.adoptSecret(secret);
    driver.configure(testConfig(base));
    const digest = driver.digest();
    driver.adoptSecret(secret);
    assert.equal(digest, driver.digest());
  });

  it('opens the gate for a reload that changes the orders, and for no other', () => {
    driver.configure(testConfig({ ...base, mode: 'observe', rotation: { ttl: '5m', grace: '10m' } }));
    assert.ok(!calls.includes('open'));
    driver.configure(testConfig({ ...base, mx: pool(4) }));
    assert.deepEqual(calls.slice(-2), ['open', 'roles']);
  });
});
