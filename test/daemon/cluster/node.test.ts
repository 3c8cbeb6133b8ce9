import assert from 'node:assert/strict';
import { EventEmitter } from 'node:events';
import { setImmediate as breathe } from 'node:timers/promises';
import { ClusterNode } from '../../../src/daemon/cluster/node.js';
import { RotationDriver } from '../../../src/daemon/rotation-driver.js';
import { MemorySets } from '../../../src/gate/memory-sets.js';
import { setSpecs } from '../../../src/gate/sets.js';
import { GateSwitch } from '../../../src/gate/switch.js';
import { ip, MINUTE, pool, testClock, testConfig, testLog } from '../../fixtures.js';

const DNS = { listen: ['127.0.0.1:53'], nameservers: [{ name: 'ns.other.test' }] };
const CLIENT = ip('198.51.100.7');

describe('two nodes on one channel', () => {
  let clock, links, ours, theirs;

  function startNode() {
    const rotation = { activation: 'query' };
    const config = testConfig({ mx: pool(6), rotation, dns: DNS, store: 'redis://192.0.2.5' });
    const link = Object.assign(new EventEmitter(), {
      up: true,
      publish: async (text) => link.up && links.forEach((each) => each.emit('message', text)),
    });
    links.push(link);
    const [log, sets, specs] = [testLog(), new MemorySets(clock), setSpecs(config)];
    const gateSwitch = new GateSwitch({ setRoles() {}, setOpen() {} });
    const secret = () => ({ key: Buffer.alloc(32), continuous: true });
    const driver = new RotationDriver(config, { gate: gateSwitch, secret, clock, log }).start();
    const node = new ClusterNode({
      config: () => config,
      specs: () => specs,
      shared: { link, agreeOnSecret: async () => false, push: async () => false, close() {} },
      gate: { sets },
      saved: { save() {} },
      records: { async load() {} },
      overrides: { all: () => [] },
      faults: log,
      ...{ gateSwitch, driver, clock, log },
    });
    node.start();
    return { node, link, driver, sets, specs };
  }

  beforeEach(() => {
    [clock, links] = [testClock(), []];
    [ours, theirs] = [startNode(), startNode()];
  });
  afterEach(() => Promise.all([ours, theirs].map(({ node, driver }) => (driver.close(), node.close()))));

  /** `late` happens in the last minute of a set's turn. Returns whether we have it live five minutes later. */
  function outlivesItsTurn(late) {
    clock.pass(44 * MINUTE);
    theirs.driver.tick();
    const { slot } = theirs.driver.state().published;
    late(slot);
    clock.pass(5 * MINUTE);
    ours.driver.tick();
    return ours.driver.state().live.some((set) => set.slot === slot);
  }

  it('let a set go that nobody asked for', () => {
    assert.equal(
      outlivesItsTurn(() => {}),
      false,
    );
  });

  it('keep a set live that the other was asked for', () => {
    assert.ok(outlivesItsTurn((slot) => theirs.node.noteQuery(slot)));
  });

  it('assume a query when the other is back from a loss of Redis too short to notice', () => {
    assert.ok(outlivesItsTurn(() => theirs.link.emit('up')));
  });

  it('share the note of a named sender that a primary has admitted', async () => {
    const [noted] = theirs.specs.noted;
    theirs.sets.add(noted, [[ip('198.51.100.0'), noted.lifetime]]);
    theirs.node.noteEvent({ kind: 'connect', reason: 'named', client: CLIENT, server: ip('192.0.2.10') });
    await breathe();
    assert.equal(ours.sets.remaining(noted, ip('198.51.100.0')), noted.lifetime);
  });

  it('share a trap, and its pardon', async () => {
    const { trapped } = theirs.specs;
    theirs.sets.add(trapped, [[CLIENT, trapped.lifetime]]);
    theirs.node.noteEvent({ kind: 'drop', reason: 'tertiary', client: CLIENT, server: ip('192.0.2.12') });
    await breathe();
    assert.equal(ours.sets.remaining(trapped, CLIENT), trapped.lifetime);
    theirs.node.senders.sharePardon(CLIENT);
    await breathe();
    assert.equal(ours.sets.remaining(trapped, CLIENT), 0);
  });
});
