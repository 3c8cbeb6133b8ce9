/** The meaning of a Postfix CIDR table (cidr_table(5)): the first rule that matches decides. */
import { type Block, type Cidr, RangeTable } from '../../base/net/ranges.js';
import { complement, dropOutranked, intersection, type Ranked, toCidrs } from './blocks.js';
import { type AddressEntry, addressEntry, type Side } from './entry.js';

const MAX_DEPTH = 16;
/** A negated rule becomes up to 128 blocks. */
const MAX_BLOCKS = 1_000_000;

export type Action = Side | 'dunno';

export interface Pattern {
  readonly cidr: Cidr;
  readonly negated: boolean;
}

interface Scope {
  readonly cidrs: readonly Cidr[];
  /** How specific it counts as against other lists. A negation adds nothing. */
  readonly prefix: number;
}

interface Rule extends Ranked {
  readonly action: Action;
  readonly prefix: number;
}

/** Takes a table's statements in order. A method throws an Error that says what is wrong with its statement. */
export class CidrTable {
  private readonly rules: Rule[] = [];
  private readonly conditions: (Scope & { readonly line: number })[] = [];

  /** The line of the innermost `if` that is still open. */
  get openedAt(): number | undefined {
    return this.conditions.at(-1)?.line;
  }

  open(pattern: Pattern, line: number): void {
    if (this.conditions.length >= MAX_DEPTH)
      throw new Error(`"if" is nested more than ${MAX_DEPTH} deep. Flatten the table.`);
    this.conditions.push({ ...this.scope(pattern), line });
  }

  close(): void {
    if (!this.conditions.pop()) throw new Error('"endif" has no "if". Remove it.');
  }

  add(pattern: Pattern, action: Action): void {
    const { cidrs, prefix } = this.scope(pattern);
    const rank = this.rules.length;
    if (rank + cidrs.length > MAX_BLOCKS)
      throw new RangeError(`the table has more than ${MAX_BLOCKS} blocks. Shorten it.`);
    for (const cidr of cidrs) this.rules.push({ cidr, rank, action, prefix });
  }

  /** Disjoint entries for the addresses that the table permits or rejects. */
  entries(): AddressEntry[] {
    const { ranges } = new RangeTable(
      dropOutranked(this.rules).map((rule): Block<Rule> => [rule.cidr, rule]),
    );
    return [...ranges[4], ...ranges[6]].flatMap((range) => {
      const { action, prefix } = range.value;
      return action === 'dunno' ? [] : toCidrs(range).map((cidr) => addressEntry(cidr, action, prefix));
    });
  }

  private scope({ cidr, negated }: Pattern): Scope {
    const own = negated ? { cidrs: complement(cidr), prefix: 0 } : { cidrs: [cidr], prefix: cidr.prefix };
    const outer = this.conditions.at(-1);
    if (!outer) return own;
    return { cidrs: intersection(own.cidrs, outer.cidrs), prefix: Math.max(own.prefix, outer.prefix) };
  }
}
