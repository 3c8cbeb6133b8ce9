/** Finds the rule that decides on one recipient (RFC 2505, 2.5 to 2.7 and 3.2). */
import { formatMailbox, mayMeanAnother, selfAndParents } from '../../../base/net/mailbox.js';
import { DEFAULT_DELIMITER } from '../delimiter.js';
import { type EnvelopeAddress, readAddress, withBase } from './envelope-address.js';
import type { AccessRules } from './load.js';
import { clientQuery, heloQuery, mailboxQuery } from './query.js';
import type { Ask, RuleSet } from './rule-set.js';
import type { Query, Rule } from './rule.js';
import type { Peer } from '../../types.js';

export interface Question {
  readonly peer: Pick<Peer, 'client' | 'name' | 'reverseName'>;
  readonly helo: string;
  readonly sender: string;
  readonly recipient: string;
}

export interface Match {
  readonly file: string;
  readonly rule: Rule;
  /** An `accept` might have come first, had the client's name been found. */
  readonly uncertain: boolean;
}

/**
 * Postfix does not tell a policy service whether a client has no name or the lookup failed, so a missing
 * name always counts as a failure. Where only the forward lookup is in doubt, we know what the name would be.
 */
function inDoubt(
  { peer }: Question,
  earlier: readonly RuleSet[],
  last?: { set: RuleSet; rule: Rule },
): boolean {
  if (peer.name !== undefined) return false;
  const query = peer.reverseName === undefined ? undefined : clientQuery(undefined, peer.reverseName);
  const ask: Ask = (subject, verb) => (subject === 'client' && verb === 'accept' ? query : undefined);
  const acceptsAt = (each: RuleSet): number =>
    query ? (each.first(ask)?.line ?? Infinity) : each.firstByName;
  return (last && acceptsAt(last.set) < last.rule.line) || earlier.some((each) => acceptsAt(each) < Infinity);
}

/** `onDoubt` is called where the client's name might have led to an `accept`, whether or not a rule matches. */
export function decider(
  { site, personal }: AccessRules,
  domains: readonly string[],
  delimiter: string = DEFAULT_DELIMITER,
): (question: Question, onDoubt?: () => void) => Match | undefined {
  const own = new Set(domains);

  /** RFC 2505, 2.6: bounces, and our own users' mail that a list or a forwarder brings back. */
  function isSpared({ written: { local, domain }, doubtful }: EnvelopeAddress): boolean {
    if (doubtful) return false;
    return domain === '' ? local === '' : [...selfAndParents(domain)].some((name) => own.has(name));
  }

  /** Both MTAs deliver a recipient that has no domain. */
  function readRecipient(recipient: string): EnvelopeAddress {
    const address = readAddress(recipient);
    const { local, domain } = address.written;
    return { ...address, written: { local, domain: domain || (domains[0] ?? '') } };
  }

  function personalSet({ written, others, doubtful }: EnvelopeAddress): RuleSet | undefined {
    return (doubtful ? [written, ...others] : [...others, written])
      .flatMap((mailbox) => withBase(mailbox, delimiter))
      .map((mailbox) => personal.get(formatMailbox(mailbox)))
      .find(Boolean);
  }

  return (question, onDoubt) => {
    let client: Query | undefined, helo: Query | undefined;
    let from: EnvelopeAddress | undefined, to: EnvelopeAddress | undefined;
    const recipient = (): EnvelopeAddress => (to ??= readRecipient(question.recipient));
    const ask: Ask = (subject, verb) => {
      switch (subject) {
        case 'client':
          return (client ??= clientQuery(question.peer.client, question.peer.name));
        case 'helo':
          return (helo ??= heloQuery(question.helo));
        case 'sender':
          from ??= readAddress(question.sender);
          if (verb === 'refuse' ? isSpared(from) : from.doubtful) return undefined;
          return mailboxQuery(from, verb, delimiter);
        case 'recipient':
          if (verb === 'accept' && mayMeanAnother(question.recipient)) return undefined;
          return mailboxQuery(recipient(), verb, delimiter);
      }
    };
    const sets = [personal.size > 0 ? personalSet(recipient()) : undefined, site].filter((set) => !!set);
    for (const [place, set] of sets.entries()) {
      // One user's `accept` must not let in what may be another's mail.
      const onlyRefuses = set !== site && recipient().doubtful;
      const rule = set.first((subject, verb) =>
        onlyRefuses && verb === 'accept' ? undefined : ask(subject, verb),
      );
      if (!rule) continue;
      const uncertain = rule.verb === 'refuse' && inDoubt(question, sets.slice(0, place), { set, rule });
      if (uncertain) onDoubt?.();
      return { file: set.file, rule, uncertain };
    }
    if (inDoubt(question, sets)) onDoubt?.();
    return undefined;
  };
}
