/** To whom a stage applies. */
import type { Verdict } from '../../base/verdict.js';
import {
  formatMailbox,
  type Mailbox,
  mayMeanAnother,
  parseMailbox,
  selfAndParents,
} from '../../base/net/mailbox.js';
import { DEFAULT_DELIMITER, type DelimitedStage, withoutExtension } from './delimiter.js';
import type { StageRules } from './stage.js';

export function covers(verdicts: StageRules['verdicts'], { result, reason }: Verdict): boolean {
  return (
    verdicts.includes(reason) ||
    (verdicts.includes(result) && reason !== 'local' && reason !== 'authenticated')
  );
}

/** Undefined for an address whose mail may go to someone else, which earns no exemption. */
export function exemptable(recipient: string): Mailbox | undefined {
  return mayMeanAnother(recipient) ? undefined : parseMailbox(recipient);
}

export class Scope {
  private readonly exempt: ReadonlySet<string>;
  /** Whether any entry has a domain. The usual ones, such as `postmaster@`, have none. */
  private readonly namesDomains: boolean;

  constructor(readonly stage: DelimitedStage) {
    this.exempt = new Set(stage.rules.exempt_recipients);
    this.namesDomains = [...this.exempt].some((entry) => !entry.endsWith('@'));
  }

  covers(verdict: Verdict): boolean {
    return covers(this.stage.rules.verdicts, verdict);
  }

  /** Takes what `exemptable` gives. */
  exempts(recipient: Mailbox | undefined): boolean {
    if (this.exempt.size === 0 || !recipient) return false;
    const { local, domain } = recipient;
    const user = withoutExtension(local, this.stage.delimiter ?? DEFAULT_DELIMITER);
    if (this.names(local, domain) || (user !== local && this.names(user, domain))) return true;
    if (!this.namesDomains) return false;
    for (const name of selfAndParents(domain)) if (this.exempt.has(name)) return true;
    return false;
  }

  /** A refusal of the message would hit every recipient, so one that is exempt exempts them all. */
  exemptsAny(recipients: readonly string[]): boolean {
    return this.exempt.size > 0 && recipients.some((recipient) => this.exempts(exemptable(recipient)));
  }

  private names(local: string, domain: string): boolean {
    return (
      this.exempt.has(`${local}@`) || (this.namesDomains && this.exempt.has(formatMailbox({ local, domain })))
    );
  }
}
