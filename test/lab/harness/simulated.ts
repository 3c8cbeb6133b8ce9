// Plays a simulated sender: real connections and real SMTP, in the order that its behaviour dictates.
import { setTimeout as sleep } from 'node:timers/promises';
import type { MxHost, SmtpClient } from './client.js';
import { SENDER_DOMAIN } from './message.js';

/** One connection of a try. */
export interface Hop {
  mx: MxHost;
  /** Default: `main`. */
  source?: keyof Sources;
  /** A pause before it. */
  afterMs?: number;
}

export interface Behaviour {
  /** The connections of one try, until one takes the message. `mx` is in order of preference. */
  route(view: { mx: MxHost[]; expired: MxHost[]; attempt: number }): Hop[];
  /** It ends a try at the first SMTP session, however that goes. */
  staysAfter4xx?: boolean;
  /** Each try has another envelope sender. */
  newEnvelope?: boolean;
}

/** A sender's addresses, each in a network that no other sender has. */
export interface Sources {
  main: string;
  otherNetwork: string;
  ipv6: string;
}

/** `number` is 0 to 255. Give the client's host these addresses. */
export function sourcesFor(number: number): Sources {
  return { main: `198.18.${number}.7`, otherNetwork: `198.19.${number}.7`, ipv6: `2001:db8:f:${number}::7` };
}

export interface Errand {
  behaviour: Behaviour;
  sources: Sources;
  recipient: string;
  /** Of the envelope sender. Default: sender.test. */
  senderDomain?: string;
  /** Default: the name of the client's host. */
  helo?: string;
  /** What a resolver that serves expired records would answer. Default: the current records. */
  expired?: MxHost[];
  tries: number;
  /** The pause between two tries. */
  retryMs: number;
}

export interface Journey {
  /** The message's id, if it was accepted. */
  id?: string;
  tries: number;
  /** What happened at each connection. */
  trace: string[];
}

export async function simulate(client: SmtpClient, errand: Errand): Promise<Journey> {
  const { behaviour, sources, recipient, senderDomain = SENDER_DOMAIN, helo, tries, retryMs } = errand;
  const trace: string[] = [];
  for (let attempt = 0; attempt < tries; attempt++) {
    if (attempt > 0) await sleep(retryMs);
    const mx = await client.mx(recipient.split('@')[1]!);
    // Letters, because greylisting takes senders that differ only in a number for one (VERP).
    const name = behaviour.newEnvelope ? String.fromCharCode(97 + (attempt % 26)).repeat(4) : 'someone';
    const mail = { sender: `${name}@${senderDomain}`, recipients: [recipient], helo };
    for (const hop of behaviour.route({ mx, expired: errand.expired ?? mx, attempt })) {
      const { source = 'main', afterMs = 0 } = hop;
      await sleep(afterMs);
      const target = { from: sources[source], to: (source === 'ipv6' ? hop.mx.ipv6 : hop.mx.ipv4)! };
      const { id, accepted, outcome, replies } = await client.attempt(target, mail);
      const last = replies.at(-1);
      trace.push(`try ${attempt + 1}, ${target.from} to ${target.to}: ${last?.text ?? outcome}`);
      if (accepted) return { id, tries: attempt + 1, trace };
      if (last && last.code >= 500) return { tries: attempt + 1, trace };
      if (outcome === 'connected' && behaviour.staysAfter4xx) break;
    }
  }
  return { tries, trace };
}
