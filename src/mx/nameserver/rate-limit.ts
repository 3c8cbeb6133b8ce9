/**
 * Response rate limiting, so that forged UDP queries make no amplifier of us. It counts each answer for each
 * client network in a table of fixed size. Two that meet in a slot reset each other, which only lets more by.
 */
import { randomInt } from 'node:crypto';
import { parseAddress } from '../../base/net/address.js';
import { type Cidr, RangeTable } from '../../base/net/ranges.js';

export interface RateLimit {
  /** 0 is no limit. */
  readonly responses_per_second: number;
  readonly slip: number;
  readonly exempt: readonly Cidr[];
}

/** To slip is to send an empty, truncated response, on which a real client comes back over TCP. */
export type Allowance = 'send' | 'slip' | 'drop';

/** `answer` is any 32-bit number that stands for the response. */
export type Limiter = (client: string, answer: number) => Allowance;

const SLOT_BITS = 16;
const [DOT, COLON] = [0x2e, 0x3a];

function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Hashes the /24 or the /56 straight from the kernel's text, since parsing would cost more than the answer. */
function mixNetwork(hash: number, client: string): number {
  const isIPv4 = !client.includes(':');
  let group = 0;
  for (let index = 0, groups = 0; groups < (isIPv4 ? 3 : 4); index++) {
    const code = index < client.length ? client.charCodeAt(index) : COLON;
    if (code !== DOT && code !== COLON) {
      group = (group << 4) | (code <= 0x39 ? code & 0xf : (code & 0xf) + 9);
      continue;
    }
    hash = mix(hash, ++groups === 4 ? group >>> 8 : group);
    group = 0;
    // What follows "::" is taken for zeros, which at worst joins two networks.
    if (client.charCodeAt(index + 1) === COLON) index = client.length;
  }
  return hash;
}

export function createLimiter(limit: RateLimit | undefined, now: () => number): Limiter {
  if (!limit?.responses_per_second) return () => 'send';
  const { responses_per_second: rate, slip } = limit;
  const exempt = new RangeTable(limit.exempt.map((cidr) => [cidr, true]));
  // Secret, so that a forger cannot choose which counters meet.
  const seed = randomInt(2 ** 31);
  const tags = new Int32Array(1 << SLOT_BITS);
  const counts = new Uint32Array(1 << SLOT_BITS);

  return (client, answer) => {
    if (client.startsWith('127.') || client === '::1') return 'send';
    const hash = mixNetwork(mix(seed, answer), client);
    const slot = hash >>> (32 - SLOT_BITS);
    const tag = mix(hash, now() / 1000);
    if (tags[slot] !== tag) {
      tags[slot] = tag;
      counts[slot] = 0;
    }
    const excess = ++counts[slot]! - rate;
    if (excess <= 0) return 'send';
    const address = limit.exempt.length > 0 ? parseAddress(client) : undefined;
    if (address && exempt.get(address)) return 'send';
    return excess % slip === 0 ? 'slip' : 'drop';
  };
}
