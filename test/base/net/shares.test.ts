import assert from 'node:assert/strict';
import { shareOf, Shares } from '../../../src/base/net/shares.js';
import { HOUR, ip, testClock } from '../../fixtures.js';

describe('shares of a table', () => {
  it('are as the manual gives them', () => {
    const shares = (holder) => [100, 250_000, 2_000_000, 50_000_000].map((size) => shareOf(holder, size));
    assert.deepEqual(shares('network'), [6, 976, 7812, 50_000]);
    assert.deepEqual(shares('site'), [12, 3906, 31_250, 50_000]);
  });

  it('stop a network without using up its site, and start anew after the window', () => {
    const clock = testClock();
    const shares = new Shares(clock);
    const taken = (count, address) =>
      Array.from({ length: count }, (_, index) => shares.take(ip(address(index + 1)), 100, HOUR) ?? 'taken');
    assert.deepEqual(
      taken(50, (host) => `2001:db8:1:1::${host}`),
      [...Array(6).fill('taken'), ...Array(44).fill('network')],
    );
    assert.deepEqual(
      taken(8, (network) => `2001:db8:1:f${network}::1`),
      [...Array(6).fill('taken'), 'site', 'site'],
    );
    assert.deepEqual([...new Set(taken(50, (network) => `198.18.${network}.1`))], ['taken']);
    clock.pass(HOUR);
    assert.deepEqual(
      taken(1, () => '2001:db8:1:1::1'),
      ['taken'],
    );
  });
});
