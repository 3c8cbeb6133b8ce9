import assert from 'node:assert/strict';
import fc from 'fast-check';
import { pool, SECOND, SEED } from '../../fixtures.js';
import { CLUSTERED, CLUSTERED_GATE, createWorld, GATE_ONLY, OLD, PUSHER, ROTATION } from './world.js';

/** A site whose old records have expired. */
function settled(options?) {
  const world = createWorld(options);
  const [node] = world.nodes;
  world.pass(300);
  while (!node.follower.status().confirmed) world.pass(1);
  node.stalls.length = 0;
  return { world, node };
}

const shut = (world) => () => world.nodes.forEach(({ open }) => assert.equal(open, undefined));

describe('following the name servers', () => {
  const LAYOUTS = {
    'one node': [PUSHER],
    'a node that pushes and one that only gates': [PUSHER, GATE_ONLY],
    'two nodes that push and one that only gates': [CLUSTERED, CLUSTERED, CLUSTERED_GATE],
  };
  const EVENTS = {
    lag: (world, _, n) => (world.servers[n % 2].lags = true),
    'fetch one version': ({ servers, versions }, _, n) =>
      (servers[n % 2].version = Math.min(servers[n % 2].version + 1, versions.length - 1)),
    silence: (_, node, n) => node.deafTo.add(n % 2),
    'lose pushes': (_, node) => (node.pushing = 'lost'),
    'lose replies': (_, node) => (node.pushing = 'unconfirmed'),
    'slow pushes': (_, node, n) => (node.pushTakes = n),
    crash: (_, node) => (node.follower = undefined),
    restart: (_, node) => node.start(),
    'restart without state': (_, node) => Object.assign(node, { memory: undefined, sawOld: false }).start(),
    'jump the clock': ({ clock }, _, n) => clock.jump((n - 2.5) * 1e7),
    mend({ servers, nodes }) {
      for (const server of servers) server.lags = false;
      for (const node of nodes) {
        Object.assign(node, { pushing: 'works', deafTo: new Set() });
        if (!node.follower) node.start();
      }
    },
  };
  const event = fc.tuple(
    fc.constantFrom(...Object.keys(EVENTS), 'mend', 'mend', 'mend'),
    fc.nat(2),
    fc.nat(5),
    fc.nat(70),
  );
  const site = fc.constantFrom(
    { rotation: ROTATION },
    { rotation: { ...ROTATION, ttl: 2, grace: 0 }, mx: pool(4) },
    { rotation: { ...ROTATION, groups: 3, ttl: 30 }, mx: pool(9) },
    { rotation: { ...ROTATION, groups: 3, ttl: 5 } },
  );

  for (const [layout, jobs] of Object.entries(LAYOUTS)) {
    it(`never shuts out an order that was served, and recovers, with ${layout}`, () => {
      const events = fc.array(event, { maxLength: 25, size: 'max' });
      const property = fc.property(site, fc.constantFrom(0, 45), events, (site, leastTtl, events) => {
        const world = createWorld({ jobs, site, leastTtl });
        for (const [name, who, n, wait] of events) {
          EVENTS[name](world, world.nodes[who % jobs.length], n);
          world.pass(wait);
        }
        EVENTS.mend(world);
        world.pass(200);
        const before = world.orders().length;
        world.pass(160, shut(world));
        assert.ok(world.orders().length >= before + 2, 'rotation did not resume');
      });
      fc.assert(property, { ...SEED, numRuns: 50 });
    });
  }

  it('takes turns between the groups, an interval apart, and never repeats the order of one', () => {
    const { world, node } = settled({ site: { rotation: { ...ROTATION, ttl: 5, grace: 5 } } });
    world.pass(400, shut(world));
    const sets = node.pushed.slice(2);
    assert.ok(sets.length > 20);
    for (const [at, { names, serial }] of sets.slice(2).entries()) {
      assert.deepEqual(names.toSorted(), sets[at].names.toSorted());
      assert.notDeepEqual(names, sets[at].names);
      assert.equal(serial - sets[at + 1].serial, 20);
    }
    assert.deepEqual(node.stalls, []);
  });

  it("opens the gate, and does not rotate, until the site's old records have expired", () => {
    const world = createWorld();
    const [node] = world.nodes;
    world.pass(OLD.ttl + ROTATION.grace, () => assert.match(node.open, /not ours/));
    assert.equal(node.pushed.length, 1);
    world.pass(3);
    assert.equal(node.open, undefined);
  });

  it('opens the gate for a hand edit, and puts its own set back', () => {
    const { world, node } = settled();
    node.sawOld = false;
    world.versions.push(OLD);
    world.pass(3);
    assert.match(node.open, /not ours/);
    world.pass(30);
    assert.equal(world.orders().at(-1), node.follower.currentMx().names.join());
    world.pass(200);
    assert.equal(node.open, undefined);
  });

  const FAULTS = {
    'pushes fail': [({ nodes }) => (nodes[0].pushing = 'lost'), /timed out/],
    'a server lags': [({ servers }) => (servers[1].lags = true), /^ns1 still gives mx\d.* for example.test$/],
    'a server is silent': [({ nodes }) => nodes[0].deafTo.add(1), /^ns1 gives no answer \(timed out\)/],
    'the state cannot be written': [({ nodes }) => (nodes[0].diskFull = true), /disk is full/],
  };
  for (const [fault, [cause, why]] of Object.entries(FAULTS)) {
    it(`stops behind a shut gate when ${fault}, and says so once, and once when it resumes`, () => {
      const { world, node } = settled();
      const before = world.orders().length;
      cause(world);
      world.pass(300, shut(world));
      assert.ok(world.orders().length <= before + 1);
      assert.equal(node.stalls.length, 1);
      assert.match(node.stalls[0], why);
      assert.match(node.follower.status().stalled, why);

      EVENTS.mend(world);
      node.diskFull = false;
      world.pass(100, shut(world));
      assert.deepEqual(node.stalls.slice(1), [undefined]);
      assert.ok(world.orders().length >= before + 3);
    });
  }

  it('believes a provider that raises the TTL, and says why it waits', () => {
    const { world, node } = settled({ leastTtl: 120 });
    const before = world.orders().length;
    world.pass(280, shut(world));
    assert.equal(world.orders().length, before + 2);
    assert.match(node.stalls.findLast(Boolean), /long TTL stay cached for 2m/);
  });

  it('keeps the gate shut across a restart, unless its state is lost or is of another pool', () => {
    const { world, node } = settled();
    node.start();
    world.pass(60, shut(world));
    for (const memory of [undefined, { ...node.memory, cycle: 'other' }, { ...node.memory, offered: 99 }]) {
      const before = world.orders().length;
      Object.assign(node, { memory }).start();
      world.pass(20, () => assert.match(node.open, /not known/));
      assert.equal(world.orders().length, before);
      world.pass(60);
      assert.equal(node.open, undefined);
    }
  });

  for (const [gap, begin, end] of [
    ['heard no server', (node) => (node.deafTo = new Set([0, 1])), (node) => node.deafTo.clear()],
    ['was down', (node) => (node.follower = undefined), (node) => node.start()],
  ]) {
    it(`covers the sets that another node published while this one ${gap}`, () => {
      const site = { rotation: { ...ROTATION, groups: 3, ttl: 30 }, mx: pool(9) };
      const { world } = settled({ jobs: [PUSHER, GATE_ONLY], site });
      const [, node] = world.nodes;
      begin(node);
      world.pass(100);
      end(node);
      world.pass(38, () => assert.ok(node.open));
      world.pass(10);
      world.pass(60, shut(world));
    });
  }

  it('keeps a set live that a slower node puts back between two checks', () => {
    const site = { rotation: { ...ROTATION, groups: 3, ttl: 5 } };
    const { world } = settled({ jobs: [CLUSTERED], site });
    const { versions } = world;
    const old = versions.at(-1);
    while (versions.at(-1) === old) world.pass(1);
    const fresh = versions.at(-1);
    // The node checks in the even seconds, before the servers take up a change.
    world.pass(2);
    world.pass(world.clock.elapsed() % 2000 ? 1 : 0);
    versions.push(old);
    world.pass(1);
    versions.push(fresh);
    world.pass(60, shut(world));
  });

  it('tells a node that only gates when nobody publishes the next set', () => {
    const { world, node } = settled({ jobs: [PUSHER, GATE_ONLY] });
    node.follower = undefined;
    world.pass(100, shut(world));
    assert.equal(world.nodes[1].stalls.at(-1), 'no node has published the next set');
  });

  it('pushes a fixed set once', () => {
    const world = createWorld({ site: { mx: pool(3) } });
    world.pass(2000);
    const [{ pushed, open, follower }] = world.nodes;
    assert.deepEqual(
      pushed.map(({ names }) => names),
      [pool(3).map(({ name }) => name)],
    );
    const { confirmed, nextRotation } = follower.status();
    assert.deepEqual([open, confirmed, nextRotation], [undefined, true, undefined]);
  });

  it('reports what each server last said, and when it will rotate', () => {
    const { world, node } = settled();
    const { nextRotation, published, servers } = node.follower.status();
    assert.deepEqual(
      servers.map(({ last }) => last.records.map(({ exchange }) => exchange)),
      [published, published],
    );
    while (node.follower.currentMx().names === published) world.pass(1);
    assert.equal(node.follower.currentMx().serial * SECOND, nextRotation);

    world.pass(2);
    const { last } = node.follower.status().servers[1];
    node.deafTo.add(1);
    world.pass(10);
    const silent = { domain: 'example.test', server: 'ns1', last, problem: 'timed out' };
    assert.deepEqual(node.follower.status().servers[1], silent);
    assert.equal(node.follower.status().nextRotation, undefined);
  });
});
