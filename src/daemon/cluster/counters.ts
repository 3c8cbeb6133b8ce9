/** Rate counters in Redis, each step of which is atomic. While Redis is away, the node counts by itself. */
import type { Counters } from '../../base/store/counters.js';
import { type Link, PREFIX } from './link.js';

const TAKE = `
local count = redis.call('GET', KEYS[1])
if not count and ARGV[3] == 'false' then return -1 end
if tonumber(count or '0') >= tonumber(ARGV[1]) then return 0 end
redis.call('INCR', KEYS[1])
if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return 1`;
const GIVE_BACK = `if tonumber(redis.call('GET', KEYS[1]) or '0') > 0 then redis.call('DECR', KEYS[1]) end`;

const keyOf = (key: string): string => `${PREFIX}:rate:${key}`;

export function sharedCounters(link: Link, own: Counters): Counters {
  return {
    take: (key, limit, window, mayOpen = true) =>
      link.up
        ? link
            .send('EVAL', TAKE, '1', keyOf(key), `${limit}`, `${window}`, `${mayOpen}`)
            .then((taken) => (taken === -1 ? undefined : taken === 1))
        : own.take(key, limit, window, mayOpen),
    giveBack(key) {
      if (!link.up) return own.giveBack(key);
      // If this is lost, the sender has one fewer until the window ends.
      link.send('EVAL', GIVE_BACK, '1', keyOf(key)).catch(() => {});
    },
    async forget(key) {
      const hadOwn = await own.forget(key);
      return (await link.send('DEL', keyOf(key))) === 1 || hadOwn;
    },
  };
}
