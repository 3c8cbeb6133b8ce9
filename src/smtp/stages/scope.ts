/** To whom a stage applies. */
import type { Verdict } from '../../base/verdict.js';
import { formatMailbox, mayMeanAnother, parseMailbox, selfAndParents } from '../../base/net/mailbox.js';
import { DEFAULT_DELIMITER, type DelimitedStage, withoutExtension } from './delimiter.js';
import type { StageRules } from './stage.js';

export function covers(verdicts: StageRules['verdicts'], { result, reason }: Verdict): boolean {
  return (
    verdicts.includes(reason) ||
    (verdicts.includes(result) && reason !== 'local' && reason !== 'authenticated')
  );
}

export class Scope {
  private readonly exempt: ReadonlySet<string>;

  constructor(readonly stage: DelimitedStage) {
    this.exempt = new Set(stage.rules.exempt_recipients);
  }

  covers(verdict: Verdict): boolean {
    return covers(this.stage.rules.verdicts, verdict);
  }

  exempts(recipient: string): boolean {
    if (this.exempt.size === 0 || mayMeanAnother(recipient)) return false;
    const { local, domain } = parseMailbox(recipient);
    const user = withoutExtension(local, this.stage.delimiter ?? DEFAULT_DELIMITER);
    if (this.names(local, domain) || (user !== local && this.names(user, domain))) return true;
    for (const name of selfAndParents(domain)) if (this.exempt.has(name)) return true;
    return false;
  }

  /** A refusal of the message would hit every recipient, so one that is exempt exempts them all. */
  exemptsAny(recipients: readonly string[]): boolean {
    return recipients.some((recipient) => this.exempts(recipient));
  }

  private names(local: string, domain: string): boolean {
    return this.exempt.has(`${local}@`) || this.exempt.has(formatMailbox({ local, domain }));
  }
}
