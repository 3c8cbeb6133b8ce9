import assert from 'node:assert/strict';
import { createLimiter } from '../../../src/mx/nameserver/rate-limit.js';
import { parseCidr } from '../../../src/base/net/ranges.js';
import { testClock } from '../../fixtures.js';

const limit = { responses_per_second: 1, slip: 1, exempt: [parseCidr('203.0.113.7')] };

describe('response rate limiting', () => {
  it('sends the rate, slips one in so many after it, and starts again each second', () => {
    const clock = testClock();
    const limiter = createLimiter({ ...limit, responses_per_second: 2, slip: 2 }, clock.now);
    for (let second = 0; second < 2; second++, clock.pass(1000)) {
      const got = Array.from({ length: 6 }, () => limiter('192.0.2.1', 1));
      assert.deepEqual(got, ['send', 'send', 'drop', 'slip', 'drop', 'slip']);
    }
  });

  for (const [first, second, allowance] of [
    ['192.0.2.1', '192.0.2.200', 'slip'],
    ['192.0.2.1', '192.0.20.1', 'send'],
    ['2001:db8:1:a00::1', '2001:db8:1:aff:1:2:3:4', 'slip'],
    ['2001:db8::1', '2001:db8:0:ff::1', 'slip'],
    ['2001:db8:1:a00::1', '2001:db8:1:b00::1', 'send'],
    ['127.0.0.1', '127.0.0.1', 'send'],
    ['::1', '::1', 'send'],
    ['203.0.113.8', '203.0.113.7', 'send'],
  ]) {
    it(`says ${allowance} for ${second} after ${first} used up its rate`, () => {
      const limiter = createLimiter(limit, () => 0);
      assert.deepEqual(
        [limiter(first, 1), limiter(second, 1), limiter(second, 2)],
        ['send', allowance, 'send'],
      );
    });
  }
});
