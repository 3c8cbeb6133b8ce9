/** One `[[rate]]` rule. It is synchronous whenever the counters are. */
import { messageOf } from '../../../base/errors.js';
import type { Address } from '../../../base/net/address.js';
import type { Counters, Taken } from '../../../base/store/counters.js';
import { andThen } from '../../../base/eventually.js';
import type { Check, Eventually, Finding, Message, Objection, Stage } from '../stage.js';
import { oncePerMessage } from '../per-message.js';
import type { CounterShares } from './counter-shares.js';
import { counterKey, SUBJECT_OF } from './keys.js';
import type { RateRule } from '../../../config/sections/throttling.js';

/** One call to `take`. Its answer may come after the deadline, and so after a withdrawal. */
interface Claim {
  key: string;
  /** The key is that of a counter which several subjects have in common. */
  common?: boolean;
  state: 'asked' | 'taken' | 'withdrawn';
}

interface Tally {
  /** The claim made for the recipient in hand. */
  latest?: Claim;
  /** Where messages are counted: the subjects for which this one has been. Bounded by the MTA's recipient limit. */
  counted?: Map<string, Claim>;
}

function fault(error: unknown): Finding {
  return { kind: 'fault', of: 'store', error: messageOf(error) };
}

export function rateStage(
  rule: RateRule,
  counters: Counters,
  shares: CounterShares,
  delimiter: string,
  ownDomains: ReadonlySet<string>,
): Stage {
  const subjectOf = SUBJECT_OF[rule.by];
  const text = `Too many ${rule.count} for this ${rule.by.replace('_', ' ')}; try again later`;
  const reason = `${rule.by.replace('_', '-')}-rate`;
  const exempt = new Set(rule.exempt_logins);
  const once = oncePerMessage<Tally>();
  const tallyOf = (message: Message): Tally =>
    once(message, () => ({ latest: undefined, counted: undefined }));

  function settle(claim: Claim, subject: string, taken: boolean): Finding | undefined {
    if (taken && claim.state === 'withdrawn') counters.giveBack(claim.key);
    else claim.state = taken ? 'taken' : 'withdrawn';
    if (taken) return undefined;
    const objection: Objection = { kind: 'objection', reason, text, detail: `${rule.name} ${subject}` };
    // Others' mail may have used up a common counter.
    return claim.common
      ? { ...objection, detail: `${objection.detail}, on a common counter`, uncertain: true }
      : objection;
  }

  function count(claim: Claim, subject: string, client: Address | undefined): Eventually<Taken> {
    const { by, limit, per } = rule;
    // No sender can make more of these, so they never go to a common counter.
    const few = by === 'site' || by === 'login' || (by === 'recipient_domain' && ownDomains.has(subject));
    if (!client || few) return counters.take(claim.key, limit, per);
    return andThen(counters.take(claim.key, limit, per, false), (taken) => {
      if (taken !== undefined) return taken;
      const common = shares.commonKey(rule, client, claim.key);
      if (common) [claim.key, claim.common] = [common, true];
      return counters.take(claim.key, limit, per);
    });
  }

  function take(claim: Claim, subject: string, client: Address | undefined): Check {
    try {
      const found = andThen(count(claim, subject, client), (taken) => settle(claim, subject, taken === true));
      return found instanceof Promise ? found.catch(fault) : found;
    } catch (error) {
      return fault(error);
    }
  }

  return {
    name: 'rate',
    rules: rule,
    recipient(session, recipient) {
      if (exempt.has(session.login.toLowerCase())) return undefined;
      const tally = tallyOf(session.message);
      tally.latest = undefined;
      const subject = subjectOf(session, recipient, delimiter);
      if (!subject) return undefined;
      // A claim that the store never answered stands too, so that one message waits for it only once.
      const earlier = tally.counted?.get(subject);
      if (earlier && earlier.state !== 'withdrawn') return undefined;
      tally.latest = { key: counterKey(rule, subject), state: 'asked' };
      if (rule.count === 'messages') (tally.counted ??= new Map<string, Claim>()).set(subject, tally.latest);
      return take(tally.latest, subject, session.peer.client);
    },
    withdraw({ message }) {
      const claim = tallyOf(message).latest;
      if (!claim) return;
      const taken = claim.state === 'taken';
      claim.state = 'withdrawn';
      if (taken) counters.giveBack(claim.key);
    },
  };
}
