/**
 * The three limits of RFC 9422. Only recipients that were let through count: if refused ones did, those
 * that are deferred for days could keep the rest of a message out until it bounced.
 */
import { parseMailbox } from '../../../base/net/mailbox.js';
import { andThen } from '../../../base/eventually.js';
import type { Check, Objection, SessionView, Stage } from '../stage.js';
import type { CutOffs } from './cut-off.js';
import type { Limits } from '../../../config/sections/throttling.js';

interface Domains {
  readonly seen: Set<string>;
  /** The one that the latest recipient added. */
  added?: string;
}

const WAIVED: Objection = {
  kind: 'objection',
  reason: 'limit-waived',
  text: '',
  detail: 'an earlier try never reached DATA; in Postfix, raise smtpd_hard_error_limit',
  action: 'log',
};

export function limitsStages(limits: Limits, cutOffs: CutOffs): Stage[] {
  const {
    recipients_per_message: maxRecipients = Infinity,
    messages_per_session: maxMessages = Infinity,
    recipient_domains_per_session: maxDomains = Infinity,
  } = limits;
  const sessions = new WeakMap<SessionView, Domains>();

  /** RFC 5321 4.5.3.1.10: on 452 a client sends the message to the accepted recipients, and to the rest later. */
  function tooMany(session: SessionView, reason: string, text: string): Check {
    const objection: Objection = { kind: 'objection', reason, text, status: '5.3', deferCode: 452 };
    return andThen(cutOffs.isStuck(session), (stuck) => (stuck ? WAIVED : objection));
  }

  function admitDomain(session: SessionView, recipient: string): boolean {
    let domains = sessions.get(session);
    if (!domains) sessions.set(session, (domains = { seen: new Set() }));
    const { domain } = parseMailbox(recipient);
    // A bare <postmaster> has no domain.
    if (domain === '' || domains.seen.has(domain)) return true;
    if (domains.seen.size >= maxDomains) return false;
    domains.seen.add((domains.added = domain));
    return true;
  }

  const stage: Stage = {
    name: 'limits',
    rules: limits,
    recipient(session, recipient) {
      const { message } = session;
      const domains = sessions.get(session);
      if (domains) domains.added = undefined;
      if (message.number > maxMessages) {
        // 421 ends the session. After any other code, a client would try its next message in this one.
        const text = `No more than ${maxMessages} messages in one session; connect again`;
        return { kind: 'objection', reason: 'too-many-messages', text, status: '7.0', deferCode: 421 };
      }
      if (message.recipients.length >= maxRecipients)
        return tooMany(session, 'too-many-recipients', `Too many recipients; the limit is ${maxRecipients}`);
      if (maxDomains < Infinity && !admitDomain(session, recipient))
        return tooMany(session, 'too-many-domains', `Too many recipient domains; the limit is ${maxDomains}`);
      return undefined;
    },
    withdraw(session) {
      const domains = sessions.get(session);
      if (domains?.added !== undefined) domains.seen.delete(domains.added);
    },
  };
  // One exempt recipient keeps a stage from DATA, and the message would then look cut off.
  const atData: Stage = {
    name: 'limits',
    rules: { ...limits, exempt_recipients: [] },
    data: ({ message }) => void cutOffs.reachedData(message),
  };
  return [stage, atData];
}
