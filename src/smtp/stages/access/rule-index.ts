/** Finds the matching rule with the lowest line number. Only regular expressions are tried one by one. */
import type { RE2JS } from 're2js';
import { dropOutranked, type Ranked } from '../../../gate/lists/blocks.js';
import { RangeTable } from '../../../base/net/ranges.js';
import type { Query, Rule } from './rule.js';

/** No valid name or address is longer. */
const MAX_TEXT = 320;
/** A routed address has dozens of spellings, and every session waits while each regexp reads each of them. */
const MAX_TEXT_IN_ALL = 1000;

/** An overlong text keeps both its ends, to which patterns are anchored. */
function bounded(texts: readonly string[]): string[] {
  const cut = texts.map((text) =>
    text.length > MAX_TEXT ? text.slice(0, MAX_TEXT / 2) + text.slice(-MAX_TEXT / 2) : text,
  );
  let left = MAX_TEXT_IN_ALL;
  return [...new Set(cut)].filter(({ length }) => (left -= length) >= 0);
}

export class RuleIndex {
  private readonly keys = new Map<string, Rule>();
  private readonly blocks: RangeTable<Rule>;
  private readonly regexps: (readonly [RE2JS, Rule])[] = [];

  /** The rules must be in the order of their lines. */
  constructor(rules: readonly Rule[]) {
    const blocks: (Ranked & { readonly rule: Rule })[] = [];
    for (const rule of rules) {
      const { pattern } = rule;
      if (pattern.kind === 'block') blocks.push({ cidr: pattern.cidr, rank: rule.line, rule });
      else if (pattern.kind === 'regexp') this.regexps.push([pattern.regexp, rule]);
      else if (!this.keys.has(pattern.key)) this.keys.set(pattern.key, rule);
    }
    this.blocks = new RangeTable(dropOutranked(blocks).map(({ cidr, rule }) => [cidr, rule]));
  }

  /** The first match, if it stands above line `before`. */
  first({ keys, address, texts }: Query, before: number): Rule | undefined {
    let best: Rule | undefined;
    const consider = (rule: Rule | undefined): void => {
      if (rule && rule.line < before) [best, before] = [rule, rule.line];
    };
    if (address) consider(this.blocks.get(address));
    for (const key of keys) consider(this.keys.get(key));
    const tried = this.regexps.length > 0 ? bounded(texts) : texts;
    for (const [regexp, rule] of this.regexps) {
      if (rule.line > before) break;
      if (tried.some((text) => regexp.matcher(text).find())) return rule;
    }
    return best;
  }
}
