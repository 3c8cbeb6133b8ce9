/** Greylisting by network, sender and recipient. Passing it makes the client's address known. */
import type { Config } from '../../config/schema.js';
import { messageOf } from '../../base/errors.js';
import { type Address, networkOf } from '../../base/net/address.js';
import { formatMailbox, parseMailbox } from '../../base/net/mailbox.js';
import { hashedKey } from '../../base/store/store.js';
import { senderKey } from './sender-key.js';
import type { Services, WatchingStage } from './services.js';
import type { Check, Finding, Objection, SessionView } from './stage.js';
import { watchDualStack } from './dual-stack.js';
import { GreylistRecords } from './greylist-table.js';
import { PassedAddresses } from './passed-addresses.js';
import { type JudgedSession, WHOLE_MESSAGE } from './judge.js';
import { covers } from './scope.js';
import { INBOUND } from '../../config/sections/stage.js';
import type { Verdict } from '../../base/verdict.js';

/** A triplet's value is the time when it was first seen, or this. */
const PASSED = 0;
/** RFC 5321 4.5.1 and RFC 2142: these must be reachable. */
const NEVER_HELD = ['postmaster@', 'abuse@'];
/** In units of the delay: the wait of a sender whose envelope has a new id at each try. */
const CHANGING_ENVELOPE = 12;

/** Address probes use these senders and stop after RCPT, so they are held at DATA instead. */
function mayBeProbe(sender: string): boolean {
  return sender === '' || /^double-bounce@/i.test(sender);
}

/** Keys are on disk: keep this. */
function tripletKey(origin: string, sender: string, recipient: string): string {
  const triplet = `${origin}\n${senderKey(sender)}\n${formatMailbox(parseMailbox(recipient))}`;
  return hashedKey(triplet);
}

/** The order of the recipients may change between tries. */
const firstRecipient = ({ message }: SessionView): string => message.recipients.toSorted()[0] ?? '';

export function storeFault(error: unknown): Finding {
  return { kind: 'fault', of: 'store', error: messageOf(error) };
}

/** `pass` does not cover the allowlist here: it must be named. */
export function greylistCovers({ verdicts }: Config['greylist'], verdict: Verdict): boolean {
  return verdict.reason === 'allowlist' ? verdicts.includes('allowlist') : covers(verdicts, verdict);
}

/** Whether the sender has in effect fallen back, though its verdict does not say so. */
export function countsAsFallback(
  saved: Services['savedSenders'],
  { verdict: { reason }, alone }: SessionView & Pick<Partial<JudgedSession>, 'alone'>,
  client: Address,
): boolean {
  // In such a network, the address that visits the primary collects a ticket while its sibling passes.
  if (reason === 'retry') return !alone && saved.inMultiAddressNetwork(client);
  return reason === 'overflow' && saved.hasPassed(client);
}

export interface Greylist {
  /** For the verdicts that `greylist.verdicts` names. */
  readonly byVerdict: WatchingStage;
  /** For what a stage with `action = "greylist"` has found. It must come after them all. */
  readonly bySuspicion: WatchingStage;
}

export function createGreylist(config: Config, services: Services): Greylist {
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
  const addresses = config.evidence && new PassedAddresses(config, services);

  async function hold(client: Address, key: string, wait = delay): Promise<Objection | undefined> {
    const [{ first, coarse }, now] = [await triplets.sight(client, key), clock.now()];
    const waited = now - (first ?? now);
    // A first sight in the future means that the clock was set back. That is not the sender's doing.
    if (waited > -wait && waited < wait) {
      const text = `Greylisted; try again in ${Math.ceil((wait - waited) / 1000)} s`;
      const detail = coarse && `${coarse} has no more room in the greylist, and waits as one`;
      return { kind: 'objection', reason: first === undefined ? 'new' : 'early-retry', text, detail };
    }
    // That its network has waited does not show that this client retries.
    if (coarse) return undefined;
    savedSenders.makeKnown(client);
    await addresses?.add(client);
    if (first === PASSED) await passed.table.set(key, PASSED, settings.remember);
    // Past its share, the triplet stays free only for the rest of the retry window.
    else await passed.add(client, key, PASSED);
    return undefined;
  }

  /** A domain's servers may retry from any network that its SPF record covers, or that has a name in it. */
  async function holdEnvelope(
    client: Address,
    { message }: SessionView,
    recipient: string,
  ): Promise<Objection | undefined> {
    const { sender, spfDomain, hostDomain } = message;
    const postgrey = services.postgrey?.();
    if (postgrey?.exempts(recipient)) return undefined;
    const renewal = { table: passed.table, now: clock.now(), remember: settings.remember };
    if (postgrey && (await postgrey.trusts(client, sender, recipient, renewal))) {
      savedSenders.makeKnown(client);
      await addresses?.add(client);
      return undefined;
    }
    const origins = spfDomain ? [spfDomain] : [networkOf(client).text];
    // Beside the network and not in its place, since the next try's lookup may fail.
    if (hostDomain) origins.push(`host ${hostDomain}`);
    const held = await Promise.all(
      origins.map((origin) => hold(client, tripletKey(origin, sender, recipient))),
    );
    return held.includes(undefined) ? undefined : held.at(-1);
  }

  /**
   * A suspect may have passed the gate, and would never get in if it puts a new id in each try's envelope.
   * So it is enough that its address goes on trying for the same domain and recipient.
   */
  async function holdSuspect(
    client: Address,
    session: SessionView,
    recipient: string,
  ): Promise<Objection | undefined> {
    const held = await holdEnvelope(client, session, recipient);
    const { local, domain } = parseMailbox(session.message.sender);
    if (!held || !/\d/.test(local)) return held;
    const key = tripletKey(`address ${client.text}`, `@${domain}`, recipient);
    return (await hold(client, key, CHANGING_ENVELOPE * delay)) && held;
  }

  function byVerdict(session: SessionView, recipient: string): Check {
    const { peer, verdict, message } = session;
    const { client } = peer;
    if (!client || message.vouched) return undefined;
    if (countsAsFallback(savedSenders, session, client)) return undefined;
    if (!greylistCovers(settings, verdict)) return undefined;
    const decide = async (): Promise<Finding | undefined> => {
      if (verdict.reason === 'retry' && (await dualStack.passed(peer)))
        return void savedSenders.makeKnown(client);
      return holdEnvelope(client, session, recipient);
    };
    return decide().catch(storeFault);
  }

  function bySuspicion(session: SessionView, recipient: string, why: Objection | undefined): Check {
    const { client } = session.peer;
    if (!client || !why) return undefined;
    return holdSuspect(client, session, recipient).then(
      (held) =>
        held && { ...held, text: `${held.text}. ${why.text}`, detail: held.detail ?? `for ${why.reason}` },
      storeFault,
    );
  }

  const rules = {
    ...settings,
    action: 'defer' as const,
    exempt_recipients: [...NEVER_HELD, ...settings.exempt_recipients],
  };
  return {
    byVerdict: {
      name: 'greylist',
      rules,
      recipient: (session, recipient) =>
        mayBeProbe(session.message.sender) ? undefined : byVerdict(session, recipient),
      onReached: (session) => dualStack.note(session),
      data: (session) =>
        mayBeProbe(session.message.sender) ? byVerdict(session, firstRecipient(session)) : undefined,
    },
    bySuspicion: {
      name: 'greylist',
      rules: { ...rules, verdicts: [...INBOUND, 'local', 'authenticated'] },
      holdsSuspects: true,
      etrn: (session, domain) =>
        bySuspicion(session, `@${domain}`, session.message.suspicions?.get(WHOLE_MESSAGE)),
      recipient(session, recipient) {
        const { sender, suspicions } = session.message;
        return mayBeProbe(sender) ? undefined : bySuspicion(session, recipient, suspicions?.get(recipient));
      },
      data(session) {
        const { sender, suspicions } = session.message;
        const why = mayBeProbe(sender) ? suspicions?.values().next().value : suspicions?.get(WHOLE_MESSAGE);
        return bySuspicion(session, firstRecipient(session), why);
      },
    },
  };
}
