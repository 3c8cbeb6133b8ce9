import assert from 'node:assert/strict';
import { FairMap } from '../../../src/base/store/fair-map.js';
import { HOUR, ip, testClock } from '../../fixtures.js';

describe('a table that networks share', () => {
  for (const [name, address, spared] of [
    ['/24', (n) => `198.18.0.${n % 256}`, ['198.51.100.7', '2001:db8::7']],
    ['/64', (n) => `2001:db8:1::${n}`, ['198.51.100.7', '2001:db8:1:1::7']],
    ['/48', (n) => `2001:db8:1:${n}::1`, ['198.51.100.7', '2001:db8::7']],
    ['family', (n) => `2001:db8:${n}::1`, ['198.51.100.7']],
  ]) {
    it(`stays bounded, and keeps others' entries, while one ${name} floods it`, () => {
      const map = new FairMap(testClock(), 100);
      const flood = Array.from({ length: 1000 }, (_, n) => address(n));
      for (const from of spared) map.set(ip(from), from, true, HOUR);
      flood.forEach((from, n) => map.set(ip(from), `${n}`, true, HOUR));
      assert.deepEqual(
        spared.filter((from) => map.get(from)),
        spared,
      );
      assert.ok(flood.filter((_, n) => map.get(`${n}`)).length <= 100);
      assert.ok(map.get('999'));
    });
  }

  it('lets go of what has expired long before it is full', () => {
    const clock = testClock();
    const map = new FairMap(clock, 100);
    map.set(ip('2001:db8::7'), 'brief', true, HOUR);
    map.set(ip('198.51.100.7'), 'lasting', true, 2 * HOUR);
    clock.pass(HOUR);
    map.set(ip('198.51.100.7'), 'new', true, HOUR);
    assert.deepEqual([map.size, map.get('lasting')], [2, true]);
  });

  it('has one value for a key, whichever family wrote it, until it expires', () => {
    const clock = testClock();
    const map = new FairMap(clock, 100);
    map.set(ip('198.51.100.7'), 'key', 'first', HOUR);
    map.set(ip('2001:db8::7'), 'key', 'second', HOUR);
    assert.equal(map.get('key'), 'second');
    clock.pass(HOUR);
    assert.equal(map.get('key'), undefined);
  });
});
