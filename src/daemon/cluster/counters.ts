/** Rate counters in Redis, each step of which is atomic. While Redis is away, the node counts by itself. */
import type { Counters } from '../../base/store/counters.js';
import { type Link, PREFIX } from './link.js';

/** What is not a count is deleted. MGET, unlike GET, takes a key of another type for absent. */
const COUNT = `
local held = redis.call('MGET', KEYS[1])[1]
local count = held and #held < 16 and held:match('^[1-9]%d*$') and tonumber(held) or 0
if count == 0 and held ~= '0' then redis.call('DEL', KEYS[1]) end`;
/** No count outlasts a window, whoever wrote it. */
const TAKE = `${COUNT}
if count == 0 and held ~= '0' and ARGV[3] == 'false' then return -1 end
local room = count < tonumber(ARGV[1])
if room then redis.call('INCR', KEYS[1]) end
local left = redis.call('PTTL', KEYS[1])
if left < 0 or left > tonumber(ARGV[2]) then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return room and 1 or 0`;
const GIVE_BACK = `${COUNT}
if count > 0 then redis.call('DECR', KEYS[1]) end`;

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
