/** CIDR blocks, and a table that gives an address the value of the most specific block holding it. */
import { type Address, addressBytes, addressFromBytes, type Family, parseAddress } from './address.js';

export interface Range {
  readonly family: Family;
  readonly first: bigint;
  readonly last: bigint;
}

export interface Cidr extends Range {
  readonly prefix: number;
}

export const BITS = { 4: 32, 6: 128 } as const;

function toNumber(address: Address): bigint {
  const bytes = addressBytes(address);
  if (address.family === 4) return BigInt(bytes.readUInt32BE(0));
  return (bytes.readBigUInt64BE(0) << 64n) | bytes.readBigUInt64BE(8);
}

export function numberBytes(family: Family, value: bigint): Buffer {
  return Buffer.from(value.toString(16).padStart(BITS[family] / 4, '0'), 'hex');
}

function toText(family: Family, value: bigint): string {
  return addressFromBytes(numberBytes(family, value)).text;
}

/** The block of that prefix length which holds the address. */
export function cidrOf(address: Address, prefix: number = BITS[address.family]): Cidr {
  const hostMask = (1n << BigInt(BITS[address.family] - prefix)) - 1n;
  const value = toNumber(address);
  return { family: address.family, prefix, first: value & ~hostMask, last: value | hostMask };
}

/** Reads an address or a CIDR. Host bits may be set. */
export function parseCidr(input: string): Cidr | undefined {
  const [host = '', length, ...rest] = input
    .trim()
    .replace(/^\[([^\]]*\/\d+)\]$/, '$1')
    .split('/');
  const address = parseAddress(host);
  if (!address || rest.length > 0) return undefined;
  if (length === undefined) return cidrOf(address);
  if (!/^\d{1,3}$/.test(length.trim())) return undefined;
  const mapped = address.family === 4 && host.includes(':');
  const prefix = Number(length) - (mapped ? 96 : 0);
  return prefix >= 0 && prefix <= BITS[address.family] ? cidrOf(address, prefix) : undefined;
}

export function formatCidr({ family, first, prefix }: Cidr): string {
  return prefix === BITS[family] ? toText(family, first) : `${toText(family, first)}/${prefix}`;
}

export function formatRange({ family, first, last }: Range): string {
  return first === last ? toText(family, first) : `${toText(family, first)}-${toText(family, last)}`;
}

/** By family, then by first address. A block comes before those that it holds. */
export function byPosition(a: Cidr, b: Cidr): number {
  return a.family - b.family || (a.first === b.first ? a.prefix - b.prefix : a.first < b.first ? -1 : 1);
}

export type Valued<T> = Range & { readonly value: T };
export type Block<T> = readonly [Cidr, T];

/** Cuts nested blocks into sorted, disjoint ranges. Of two equal blocks the earlier one counts. */
function flatten<T>(family: Family, blocks: readonly Block<T>[]): Valued<T>[] {
  const sorted = blocks.filter(([cidr]) => cidr.family === family).sort(([a], [b]) => byPosition(a, b));
  const ranges: Valued<T>[] = [];
  const enclosing: Block<T>[] = [];
  let cursor = 0n;
  const coverUpTo = (end: bigint): void => {
    for (let top = enclosing.at(-1); top; top = enclosing.at(-1)) {
      const [{ last }, value] = top;
      const stop = last < end ? last + 1n : end;
      if (cursor < stop) ranges.push({ family, first: cursor, last: stop - 1n, value });
      if (cursor < stop) cursor = stop;
      if (last >= end) break;
      enclosing.pop();
    }
    cursor = end;
  };
  for (const block of sorted) {
    const [{ first, last }] = block;
    coverUpTo(first);
    const top = enclosing.at(-1)?.[0];
    if (top?.first !== first || top.last !== last) enclosing.push(block);
  }
  coverUpTo(1n << BigInt(BITS[family]));
  return ranges;
}

export interface Ranges<T> {
  /** Sorted and disjoint. */
  readonly ranges: Readonly<Record<Family, readonly Valued<T>[]>>;
}

export class RangeTable<T> implements Ranges<T> {
  readonly ranges: Readonly<Record<Family, readonly Valued<T>[]>>;

  constructor(blocks: readonly Block<T>[]) {
    this.ranges = { 4: flatten(4, blocks), 6: flatten(6, blocks) };
  }

  get(address: Address): T | undefined {
    const ranges = this.ranges[address.family];
    if (ranges.length === 0) return undefined;
    const value = toNumber(address);
    let [low, high] = [0, ranges.length - 1];
    while (low <= high) {
      const middle = (low + high) >>> 1;
      const range = ranges[middle] as Valued<T>;
      if (value < range.first) high = middle - 1;
      else if (value > range.last) low = middle + 1;
      else return range.value;
    }
    return undefined;
  }
}
