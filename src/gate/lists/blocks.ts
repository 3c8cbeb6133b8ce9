/** Arithmetic on CIDR blocks. Two blocks are either apart or one holds the other, which all of it relies on. */
import { BITS, byPosition, type Cidr, type Range } from '../../base/net/ranges.js';

export interface Ranked {
  readonly cidr: Cidr;
  /** Where blocks overlap, the lowest rank decides. */
  readonly rank: number;
}

export function holds(outer: Range, inner: Range): boolean {
  return outer.family === inner.family && outer.first <= inner.first && inner.last <= outer.last;
}

/** The fewest blocks that cover exactly the range. */
export function toCidrs({ family, first, last }: Range): Cidr[] {
  const cidrs: Cidr[] = [];
  while (first <= last) {
    const fits = (last - first + 1n).toString(2).length - 1;
    const hostBits = first === 0n ? fits : Math.min(fits, (first & -first).toString(2).length - 1);
    const next = first + (1n << BigInt(hostBits));
    cidrs.push({ family, prefix: BITS[family] - hostBits, first, last: next - 1n });
    first = next;
  }
  return cidrs;
}

/** The rest of the block's own address family. */
export function complement({ family, first, last }: Cidr): Cidr[] {
  const end = (1n << BigInt(BITS[family])) - 1n;
  return [
    ...toCidrs({ family, first: 0n, last: first - 1n }),
    ...toCidrs({ family, first: last + 1n, last: end }),
  ];
}

/** The blocks within each argument must be disjoint. */
export function intersection(these: readonly Cidr[], those: readonly Cidr[]): Cidr[] {
  return these.flatMap((a) => (those.some((b) => holds(b, a)) ? [a] : those.filter((b) => holds(a, b))));
}

/**
 * Drops each block that lies in one of lower or equal rank. Among those left, the most specific block is
 * the one of lowest rank, so a RangeTable of them decides by rank.
 */
export function dropOutranked<T extends Ranked>(entries: readonly T[]): T[] {
  const enclosing: T[] = [];
  return [...entries]
    .sort((a, b) => byPosition(a.cidr, b.cidr) || a.rank - b.rank)
    .filter((entry) => {
      let top = enclosing.at(-1);
      for (; top && !holds(top.cidr, entry.cidr); top = enclosing.at(-1)) enclosing.pop();
      if (top && top.rank <= entry.rank) return false;
      enclosing.push(entry);
      return true;
    });
}
