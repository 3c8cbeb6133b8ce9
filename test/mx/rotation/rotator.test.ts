import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { marginsOf } from '../../../src/mx/rotation/margins.js';
import { createRotator } from '../../../src/mx/rotation/rotator.js';
import { setFor } from '../../../src/mx/rotation/schedule.js';
import { loadSecret } from '../../../src/mx/rotation/secret.js';
import { MINUTE, pool, scratch, SEED, testClock, testConfig, testLog } from '../../fixtures.js';

const SECRET = Buffer.alloc(32, 7);
const DNS = { listen: ['127.0.0.1:53'], nameservers: [{ name: 'ns.other.test' }] };
const names = ({ hosts }) => hosts.map(({ name }) => name).join();

const schedules = fc
  .record({
    groups: fc.integer({ min: 2, max: 12 }),
    extra: fc.nat(20),
    interval: fc.integer({ min: 1, max: 20 }),
    ttl: fc.nat(200),
    grace: fc.nat(200),
    activation: fc.constantFrom('clock', 'query'),
  })
  .map(({ extra, ...rotation }) => {
    const room = (rotation.groups - 1) * rotation.interval;
    const ttl = 1 + (rotation.ttl % room);
    const mx = pool(Math.min(24, rotation.groups * 2 + extra));
    return testConfig({
      mx,
      dns: DNS,
      rotation: { ...rotation, ttl, grace: rotation.grace % (room - ttl + 1) },
    });
  });
const secrets = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((bytes) => Buffer.from(bytes));

describe('the rotation', () => {
  it('keeps each answer live for TTL plus grace, and never two orders of one group', () => {
    const steps = fc.array(fc.nat(9000), { minLength: 20, maxLength: 60 });
    const property = fc.property(schedules, secrets, steps, (config, secret, waits) => {
      const clock = testClock();
      let gate;
      const rotator = createRotator(config, secret, clock, ({ live }) => (gate = live));
      const { ttl, grace, interval } = config.rotation;
      const answers = [];
      for (const wait of waits) {
        clock.pass(wait);
        const mx = rotator.currentMx();
        rotator.noteQuery();
        answers.push({ order: mx.names.join(), until: clock.now() + ttl + grace });
        assert.equal(mx.ttl * 1000, ttl);
        assert.equal(new Set(gate.map(({ group }) => group)).size, gate.length);
        for (const { order, until } of answers)
          if (until > clock.now()) assert.ok(gate.map(names).includes(order));
        for (const { slot } of gate) assert.ok((slot + 1) * interval + ttl + grace > clock.now());
        assert.deepEqual(createRotator(config, secret, clock, () => {}).currentMx(), mx, 'a restart agrees');
      }
    });
    fc.assert(property, { ...SEED, numRuns: 60 });
  });

  it('on several machines keeps live what a node with another clock publishes, before it hears of the query', () => {
    const steps = fc.array(fc.nat(3000), { minLength: 20, maxLength: 60 });
    const share = fc.double({ min: -1, max: 1, noNaN: true });
    const property = fc.property(schedules, share, steps, fc.nat(900_000), (alone, part, waits, quiet) => {
      const config = { ...alone, store: {} };
      const [ours, theirs] = [testClock(), testClock()];
      theirs.jump(Math.trunc(part * marginsOf(config).tolerance));
      const [gate, dns] = [ours, theirs].map((clock) => createRotator(config, SECRET, clock, () => {}));
      const answers = [];
      for (const wait of [quiet, ...waits]) {
        for (const clock of [ours, theirs]) clock.pass(wait);
        // The news of each query comes a step late.
        if (answers.length > 0) gate.noteQuery(answers.at(-1).slot);
        const order = dns.currentMx().names.join();
        answers.push({ order, slot: dns.state().published.slot, until: ours.now() + config.rotation.ttl });
        gate.advance();
        const { live } = gate.state();
        assert.equal(new Set(live.map(({ group }) => group)).size, live.length);
        for (const { order, until } of answers)
          if (until > ours.now()) assert.ok(live.map(names).includes(order));
      }
    });
    fc.assert(property, { ...SEED, numRuns: 100 });
    assert.equal(marginsOf(testConfig({ mx: pool(6), rotation: {}, store: 'redis://db' })).tolerance, 30_000);
  });

  it('uses every host once in each round, and never repeats the previous order of a group', () => {
    const property = fc.property(schedules, secrets, fc.nat(1e8), ({ rotation, mx }, secret, round) => {
      const schedule = { ...rotation, hosts: mx, secret };
      const slots = Array.from({ length: rotation.groups }, (_, group) => round * rotation.groups + group);
      const sets = slots.map((slot) => setFor(schedule, slot));
      const inListedOrder = sets.flatMap(({ hosts }) => mx.filter((host) => hosts.includes(host)));
      assert.deepEqual(inListedOrder, mx);
      for (const set of sets)
        assert.notEqual(names(setFor(schedule, set.slot + rotation.groups)), names(set));
    });
    fc.assert(property, SEED);
  });

  const six = testConfig({ mx: pool(6), rotation: {} });
  const orders = (secret, count) =>
    Array.from({ length: count }, (_, slot) =>
      names(setFor({ ...six.rotation, hosts: six.mx, secret }, slot)).replace(/\D/g, ''),
    );

  it('reaches all six orders of each group, in a sequence that depends on the secret', () => {
    assert.equal(new Set(orders(SECRET, 200)).size, 12);
    assert.notDeepEqual(orders(SECRET, 20), orders(Buffer.alloc(32, 8), 20));
  });

  it('gives the same orders for a secret in every release', () => {
    assert.equal(orders(SECRET, 8).join(' '), '123 465 213 564 312 546 213 564');
  });

  it('with query activation makes a set live only from its first query until its last has expired', () => {
    const clock = testClock();
    const rotation = { activation: 'query', ttl: '2m', grace: '1m' };
    const rotator = createRotator(testConfig({ mx: pool(6), dns: DNS, rotation }), SECRET, clock, () => {});
    const liveAfter = (wait) => {
      clock.pass(wait);
      rotator.advance();
      return rotator.state().live.length;
    };
    assert.equal(liveAfter(16 * MINUTE), 0);
    rotator.noteQuery();
    assert.deepEqual([0, 3 * MINUTE - 1, 1].map(liveAfter), [1, 1, 0]);
  });

  it('with query activation on several machines keeps a set past its turn only if it was asked for', () => {
    const rotation = { activation: 'query', ttl: '5m', grace: '5m' };
    const config = testConfig({ mx: pool(6), rotation, store: 'redis://db' });
    const liveAfterItsTurn = (asked) => {
      const clock = testClock();
      const rotator = createRotator(config, SECRET, clock, () => {});
      clock.pass(45 * MINUTE - (clock.now() % (15 * MINUTE)) - 1);
      rotator.advance();
      const { slot } = rotator.state().published;
      if (asked) rotator.noteQuery(slot);
      return [35_000, 1, 10 * MINUTE - 35_002, 1].map((wait) => {
        clock.pass(wait);
        rotator.advance();
        return rotator.state().live.some((set) => set.slot === slot);
      });
    };
    assert.deepEqual(liveAfterItsTurn(false), [true, false, false, false]);
    assert.deepEqual(liveAfterItsTurn(true), [true, true, true, false]);
  });

  it('without [rotation] keeps the listed order', () => {
    const { names } = createRotator(testConfig(), SECRET, testClock(), () => {}).currentMx();
    assert.deepEqual(names, ['mx1.example.test', 'mx2.example.test', 'mx3.example.test']);
  });
});

describe('the secret', () => {
  it('is made once, for its owner only, with a format version', () => {
    const folder = join(scratch(), 'state');
    assert.deepEqual(loadSecret(folder, testLog()), loadSecret(folder, testLog()));
    assert.equal(statSync(join(folder, 'secret.json')).mode & 0o777, 0o600);
    assert.equal(JSON.parse(readFileSync(join(folder, 'secret.json'), 'utf8')).format, 1);
  });

  it('is set aside and made anew when damaged', () => {
    const [folder, log] = [scratch(), testLog()];
    writeFileSync(join(folder, 'secret.json'), '{"form');
    assert.equal(loadSecret(folder, log).continuous, false);
    assert.ok(existsSync(join(folder, 'secret.json.damaged')));
    assert.match(log.lines[0], /damaged/);
  });
});
