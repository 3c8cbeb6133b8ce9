/**
 * A check that could refuse a message must not be skipped by what a sender can bring about: a resolver with no
 * room left, or content that makes the check fail or run late. That message is deferred.
 */
import type { Clock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import { andThen } from '../../base/eventually.js';
import { guarded } from '../../base/guarded.js';
import type { LookupShares } from './lookup-shares.js';
import type { Check, ContentReader, Findings, Objection, SessionView, Stage } from './stage.js';

/** Of the deadline. The stages' own lookups end at 90%. */
const PROBE_WAIT = 0.05;

function deferral(reason: string, text: string, detail?: string): Objection {
  return { kind: 'objection', reason, text, detail, action: 'defer', deferCode: 451, status: '3.0' };
}

function guardReader(
  reader: ContentReader,
  deadline: number,
  checked: (found: Findings) => Check,
): ContentReader {
  let failure: Objection | undefined;
  const fail = (error: unknown): Objection =>
    (failure ??= deferral(
      'unchecked',
      'The message could not be checked; try again later',
      messageOf(error),
    ));
  return {
    header: (field) =>
      void (
        failure ??
        guarded(
          () => reader.header?.(field),
          deadline,
          (error) => void fail(error),
        )
      ),
    body: (chunk) =>
      failure
        ? undefined
        : guarded(
            () => reader.body?.(chunk),
            deadline,
            (error) => void fail(error),
          ),
    abort: () => reader.abort?.(),
    end: (editor) =>
      andThen(failure ?? guarded(() => andThen(reader.end(editor), checked), deadline, fail), (found) => {
        if (failure) reader.abort?.();
        return found;
      }),
  };
}

/** Leaves a stage alone unless it asks DNS, and is set to refuse something. */
export function unskippable(stage: Stage, lookups: LookupShares, clock: Clock): Stage {
  const { rules } = stage;
  const refuses = Object.values(rules).some((value) => value === 'defer' || value === 'reject');
  if (!stage.prepare || !refuses) return stage;
  const firstAsked = new WeakMap<SessionView, number>();

  function since(session: SessionView): number {
    if (!firstAsked.has(session)) firstAsked.set(session, clock.elapsed());
    return firstAsked.get(session) ?? 0;
  }

  function checked(session: SessionView): (found: Findings) => Check {
    const [{ message }, start] = [session, since(session)];
    return (found) => {
      const findings = [found ?? []].flat();
      const failed = lookups.lastCrowded >= start && findings.some(({ kind }) => kind === 'fault');
      if (!failed && !lookups.crowdedOut(message)) return found;
      const busy = deferral('lookups-busy', 'Too many DNS lookups at once; try again later');
      return andThen(
        guarded(
          () => lookups.isAlive(),
          rules.deadline * PROBE_WAIT,
          () => false,
        ),
        (alive) => (alive ? [busy] : found),
      );
    };
  }

  const content = stage.content?.bind(stage);
  return {
    ...stage,
    prepare(session) {
      since(session);
      stage.prepare?.(session);
    },
    recipient(session, recipient) {
      const check = checked(session);
      return andThen(stage.recipient?.(session, recipient), check);
    },
    content: content && ((session) => guardReader(content(session), rules.deadline, checked(session))),
  };
}
