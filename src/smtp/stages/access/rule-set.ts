/** The rules of one file. Each verb has its own indexes, because the two are not asked the same question. */
import { RuleIndex } from './rule-index.js';
import { ANYTHING, type Query, type Rule, type Subject, SUBJECTS, type Verb } from './rule.js';

/** Undefined where no rule of that kind may match. */
export type Ask = (subject: Subject, verb: Verb) => Query | undefined;

function needsName({ verb, subject, pattern }: Rule): boolean {
  if (verb !== 'accept' || subject !== 'client') return false;
  return pattern.kind === 'regexp' || (pattern.kind === 'key' && pattern.key !== ANYTHING);
}

export class RuleSet {
  /** The line of the first `accept` that a client's name could match. */
  readonly firstByName: number;
  private readonly indexes: { readonly subject: Subject; readonly verb: Verb; readonly index: RuleIndex }[];

  constructor(
    readonly file: string,
    rules: readonly Rule[],
  ) {
    this.firstByName = rules.find(needsName)?.line ?? Infinity;
    this.indexes = SUBJECTS.flatMap((subject) =>
      (['accept', 'refuse'] as const).flatMap((verb) => {
        const own = rules.filter((rule) => rule.subject === subject && rule.verb === verb);
        return own.length > 0 ? [{ subject, verb, index: new RuleIndex(own) }] : [];
      }),
    );
  }

  first(ask: Ask): Rule | undefined {
    let best: Rule | undefined;
    for (const { subject, verb, index } of this.indexes) {
      const query = ask(subject, verb);
      best = (query && index.first(query, best?.line ?? Infinity)) ?? best;
    }
    return best;
  }
}
