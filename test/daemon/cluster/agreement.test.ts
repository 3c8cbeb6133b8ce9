import assert from 'node:assert/strict';
import { Agreement } from '../../../src/daemon/cluster/agreement.js';
import { Peers } from '../../../src/daemon/cluster/peers.js';
import { GateSwitch } from '../../../src/gate/switch.js';
import { HOUR, pool, testClock, testConfig, testLog } from '../../fixtures.js';

function gateNode(changes = {}) {
  const config = testConfig({ mx: pool(6), rotation: {}, store: 'redis://192.0.2.5', ...changes });
  const [peers, clock] = [new Peers(), testClock()];
  const control = new GateSwitch({ setRoles() {}, setOpen() {} });
  const driver = { digest: () => 'ours' };
  const agreement = new Agreement(peers, {
    config: () => config,
    gateSwitch: control,
    driver,
    clock,
    log: testLog(),
  });
  return {
    peers,
    hear: (schedule, publishes = true) =>
      peers.hear('one', { host: 'other', now: 0, addresses: [], schedule, publishes }, 0),
    openAfter(wait, connected = true) {
      clock.pass(wait);
      agreement.review(connected);
      return control.openBecause.join();
    },
  };
}

describe('agreement between nodes', () => {
  it('keeps a rotating gate open until it has heard a DNS node, and no longer', () => {
    const { peers, hear, openAfter } = gateNode();
    assert.match(openAfter(HOUR), /no node that publishes/);
    hear('ours');
    assert.equal(openAfter(0), '');
    peers.silence();
    assert.equal(openAfter(HOUR, false), '');
  });

  it('waits for no DNS node where the gate has another way to know the orders', () => {
    for (const changes of [{ publish: {} }, { rotation: { hook: ['true'] } }])
      assert.equal(gateNode(changes).openAfter(0), '');
  });

  it('does not take the loss of Redis for agreement', () => {
    const { peers, hear, openAfter } = gateNode();
    hear('theirs');
    openAfter(0);
    peers.silence();
    assert.match(openAfter(HOUR, false), /other has another pool/);
    hear('ours');
    assert.match(openAfter(0), /other has another pool/);
    assert.equal(openAfter(HOUR), '');
  });

  it('opens where two gates differ about a fixed set', () => {
    const { hear, openAfter } = gateNode({ mx: pool(3), rotation: undefined });
    assert.equal(openAfter(0), '');
    hear('theirs', false);
    assert.match(openAfter(0), /other has another pool/);
  });
});
