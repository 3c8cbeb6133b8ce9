/** The worker parses strangers' input, so the gate takes nothing from it on trust. Each of these throws. */
import { type Address, type Family, parseAddress } from '../../../base/net/address.js';
import type { Ranges, Valued } from '../../../base/net/ranges.js';
import type { Entry, Roles } from '../../../gate/gate.js';
import type { Listing, Role } from '../../../gate/program.js';
import { ITEMS_PER_CALL } from '../messages.js';

const MAX_GROUP = 99;

function refuse(what: string): never {
  throw new Error(`the gate process was sent something that is not ${what}`);
}

const list = (value: unknown): unknown[] => (Array.isArray(value) ? value : refuse('a list'));

/** A list of questions, each with its parts. */
export function questions(value: unknown): unknown[][] {
  return list(value).length <= ITEMS_PER_CALL ? list(value).map(list) : refuse('a short list');
}

function oneOf<const T>(value: unknown, ...choices: T[]): T {
  return choices.includes(value as T) ? (value as T) : refuse(choices.join(' or '));
}

function text(value: unknown, form: RegExp, what: string): string {
  return typeof value === 'string' && form.test(value) ? value : refuse(what);
}

export function number(value: unknown, most = Number.MAX_SAFE_INTEGER): number {
  return typeof value === 'number' && value >= 0 && value <= most ? value : refuse('a number');
}

export const port = (value: unknown): number => number(value, 65_535);
export const family = (value: unknown): Family => oneOf(value, 4, 6);
export const set = (value: unknown): { name: string } => ({ name: text(value, /^\w{1,32}$/, 'a set') });

export function address(value: unknown): Address {
  return parseAddress(text(value, /^[\da-f.:]{2,45}$/, 'an address')) ?? refuse('an address');
}

export const addresses = (value: unknown): Address[] => list(value).map(address);

export function entry(value: unknown): Entry {
  const [key, remaining] = list(value);
  return [address(key), number(remaining)];
}

export const entries = (value: unknown): Entry[] => list(value).map(entry);

function role(value: unknown): Role {
  const given = (value ?? {}) as Record<string, unknown>;
  const kind = oneOf(given.kind, 'primary', 'secondary', 'tertiary', 'stale', 'open');
  const spared = oneOf(given.spared, undefined, 'store');
  if (kind === 'stale' || kind === 'open') return { kind };
  if (kind === 'tertiary') return { kind, spared };
  const group = number(given.group, MAX_GROUP);
  return kind === 'primary' ? { kind, group } : { kind, group, spared };
}

export function roles(value: unknown): Roles {
  return new Map(list(value).map((each) => [address(list(each)[0]).text, role(list(each)[1])]));
}

export function lists(value: unknown): Ranges<Listing> {
  const ranges: Record<Family, Valued<Listing>[]> = { 4: [], 6: [] };
  for (const each of list(value)) {
    const [version, first, last, listing] = list(each);
    const form = version === 4 ? /^[\da-f]{1,8}$/ : /^[\da-f]{1,32}$/;
    const bound = (hex: unknown): bigint => BigInt(`0x${text(hex, form, 'a range')}`);
    ranges[family(version)].push({
      family: family(version),
      first: bound(first),
      last: bound(last),
      value: oneOf(listing, 'local', 'allow', 'deny'),
    });
  }
  return { ranges };
}
