/** What the checks that ask DNS have in common. */
import { messageOf } from '../../../base/errors.js';
import { type Address, addressBytes } from '../../../base/net/address.js';
import type { Lookup, RecordType, Resolver } from '../../../protocols/dns/resolver.js';
import { guarded } from '../../../base/guarded.js';
import { resolverFor } from '../lookup-shares.js';
import type { Check, Eventually, Finding, SessionView, Stage, StageRules } from '../stage.js';

/** Lookups get this share of the deadline, so that a stage can still report on those that did answer. */
const SHARE = 0.9;

export type Ask = <T extends RecordType>(name: string, type: T) => Eventually<Lookup<T>>;

export function dnsFault(error: string): Finding {
  return { kind: 'fault', of: 'dns', error };
}

/** The labels of an address under a reverse zone or a DNS list (RFC 5782 2.1 and 2.4). */
export function reversed(address: Address): string {
  const labels = address.family === 4 ? address.text.split('.') : [...addressBytes(address).toString('hex')];
  return labels.reverse().join('.');
}

export function askWithin(resolver: Resolver, time: number): Ask {
  const end = performance.now() + time;
  return <T extends RecordType>(name: string, type: T) =>
    guarded<Lookup<T>>(
      () => resolver.lookup(name, type),
      Math.max(1, end - performance.now()),
      (error) => ({ kind: 'failed', cause: messageOf(error) }),
    );
}

export interface LookupCheck {
  readonly name: string;
  readonly rules: StageRules;
  readonly oncePer: 'session' | 'message';
  examine(session: SessionView, ask: Ask): Check;
}

/** Examines once, from `prepare` or the first recipient. Later recipients get the result without waiting. */
export function lookupStage(resolver: Resolver, check: LookupCheck): Stage {
  const { name, rules, oncePer } = check;
  const results = new WeakMap<object, Check>();

  function result(session: SessionView): Check {
    const key = oncePer === 'session' ? session : session.message;
    if (results.has(key)) return results.get(key);
    const ask = askWithin(resolverFor(resolver, session), rules.deadline * SHARE);
    const found = check.examine(session, ask);
    results.set(key, found);
    // The pipeline reports a rejection when it asks, but after `prepare` it may never ask.
    if (found instanceof Promise)
      found.then(
        (findings) => results.set(key, findings),
        () => undefined,
      );
    return found;
  }

  return { name, rules, prepare: (session) => void result(session), recipient: result };
}
