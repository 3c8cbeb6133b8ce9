/** Greylisting by network, sender and recipient. Passing it makes the client's address known. */
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import { type Address, networkOf } from '../../base/net/address.js';
import { formatMailbox, parseMailbox } from '../../base/net/mailbox.js';
import { hashedKey } from '../../base/store/store.js';
import { senderKey } from './sender-key.js';
import type { Services, WatchingStage } from './services.js';
import type { Check, Finding, SessionView } from './stage.js';
import { watchDualStack } from './dual-stack.js';
import { GreylistRecords } from './greylist-table.js';
import { covers } from './scope.js';
import type { Verdict } from '../../base/verdict.js';

/** A triplet's value is the time when it was first seen, or this. */
const PASSED = 0;
/** RFC 5321 4.5.1 and RFC 2142: these must be reachable. */
const NEVER_HELD = ['postmaster@', 'abuse@'];

/** Address probes use these senders and stop after RCPT, so they are held at DATA instead. */
function mayBeProbe(sender: string): boolean {
  return sender === '' || /^double-bounce@/i.test(sender);
}

/** Keys are on disk: keep this. */
function tripletKey(origin: string, sender: string, recipient: string): string {
  const triplet = `${origin}\n${senderKey(sender)}\n${formatMailbox(parseMailbox(recipient))}`;
  return hashedKey(triplet);
}

/** `pass` does not cover the allowlist here: it must be named. */
export function greylistCovers({ verdicts }: Config['greylist'], verdict: Verdict): boolean {
  return verdict.reason === 'allowlist' ? verdicts.includes('allowlist') : covers(verdicts, verdict);
}

export function greylistStage(config: Config, services: Services): WatchingStage {
  const { clock, savedSenders } = services;
  const dualStack = watchDualStack(config, services);
  const settings = config.greylist;
  const delay = settings.delay ?? config.gate.rescue_after;
  const triplets = new GreylistRecords(
    services,
    'triplet',
    config.store_capacity,
    delay + settings.retry_window,
  );
  const passed = new GreylistRecords(services, 'passed', config.store_capacity, settings.remember);

  async function hold(client: Address, key: string): Promise<Finding | undefined> {
    const [{ first, coarse }, now] = [await triplets.sight(client, key), clock.now()];
    const waited = now - (first ?? now);
    // A first sight in the future means that the clock was set back. That is not the sender's doing.
    if (waited > -delay && waited < delay) {
      const text = `Greylisted; try again in ${Math.ceil((delay - waited) / 1000)} s`;
      const detail = coarse && `${coarse} has no more room in the greylist, and waits as one`;
      return { kind: 'objection', reason: first === undefined ? 'new' : 'early-retry', text, detail };
    }
    // That its network has waited does not show that this client retries.
    if (coarse) return undefined;
    savedSenders.makeKnown(client);
    if (first === PASSED) await passed.table.set(key, PASSED, settings.remember);
    // Past its share, the triplet stays free only for the rest of the retry window.
    else await passed.add(client, key, PASSED);
    return undefined;
  }

  function check({ peer, verdict, message }: SessionView, recipient: string): Check {
    const { client } = peer;
    // In such a network, the address that visits the primary collects a ticket while its sibling passes.
    if (!client || (verdict.reason === 'retry' && savedSenders.inMultiAddressNetwork(client)))
      return undefined;
    if (verdict.reason === 'overflow' && savedSenders.hasPassed(client)) return undefined;
    if (!greylistCovers(settings, verdict)) return undefined;
    // A domain's servers may retry from any network that its SPF record covers.
    const origin = message.spfDomain ?? networkOf(client).text;
    const decide = async (): Promise<Finding | undefined> => {
      if (verdict.reason === 'retry' && (await dualStack.passed(peer)))
        return void savedSenders.makeKnown(client);
      return hold(client, tripletKey(origin, message.sender, recipient));
    };
    return decide().catch((error: unknown) => ({
      kind: 'fault' as const,
      of: 'store' as const,
      error: messageOf(error),
    }));
  }

  return {
    name: 'greylist',
    rules: {
      ...settings,
      action: 'defer',
      exempt_recipients: [...NEVER_HELD, ...settings.exempt_recipients],
    },
    recipient: (session, recipient) =>
      mayBeProbe(session.message.sender) ? undefined : check(session, recipient),
    onReached: (session) => dualStack.note(session),
    data(session) {
      const { sender, recipients } = session.message;
      // The order of the recipients may change between tries.
      return mayBeProbe(sender) ? check(session, recipients.toSorted()[0] ?? '') : undefined;
    },
  };
}
