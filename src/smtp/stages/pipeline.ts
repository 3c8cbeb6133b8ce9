/** Runs the stages in order, and judges what they find. One that throws or misses its deadline has found nothing. */
import { messageOf } from '../../base/errors.js';
import type { Verdict } from '../../base/verdict.js';
import { type ContentResult, ContentRun } from './content.js';
import { guarded } from '../../base/guarded.js';
import {
  type Hearing,
  judge,
  type JudgedSession,
  type JudgeOptions,
  type Ruling,
  WHOLE_MESSAGE,
} from './judge.js';
import { exemptable, Scope } from './scope.js';
import type { Check, Eventually, Findings, SessionView, Stage } from './stage.js';
import type { DelimitedStage } from './delimiter.js';

/** A stage whose deadline an earlier one has used up still gets this long. */
const LEAST_TIME = 100;
/** One that could not start ahead gets up to this, or a sender's slow DNS would leave a distant store no time. */
const STORE_TIME = 1000;
/** The milter gives up on us after 9 s. */
const ALL_STAGES = 8500;

function timeFor(stage: Stage, used: number): number {
  const { deadline } = stage.rules;
  const ofItsOwn = stage.prepare ? 0 : Math.min(deadline, STORE_TIME, ALL_STAGES - used);
  return Math.max(LEAST_TIME, deadline - used, ofItsOwn);
}

interface Run extends Hearing {
  readonly scopes: readonly Scope[];
  readonly started: number;
  readonly ask: (stage: Stage) => Check;
}

export class Pipeline {
  /** Whether any stage wants to see messages. If none does, the MTA need not send them. */
  readonly readsContent: boolean;
  private readonly scopes: readonly Scope[];
  private readonly watching: readonly Scope[];
  private readonly chosen = new Map<Verdict, Partial<Record<keyof Stage, Scope[]>>>();

  constructor(
    stages: readonly Stage[],
    private readonly options: JudgeOptions,
  ) {
    this.scopes = stages.map((stage) => new Scope(stage));
    this.watching = this.scopes.filter(({ stage }) => stage.onReached !== undefined);
    this.readsContent = stages.some((stage) => stage.content !== undefined);
  }

  recipient(session: JudgedSession, recipient: string): Eventually<Ruling> {
    const mailbox = exemptable(recipient);
    const scopes = this.having('recipient', session).filter((scope) => !scope.exempts(mailbox));
    return this.start(
      session,
      scopes,
      (stage) => stage.recipient?.(session, recipient),
      recipient,
      recipient,
    );
  }

  data(session: JudgedSession): Eventually<Ruling> {
    const scopes = this.having('data', session).filter(
      (scope) => !scope.exemptsAny(session.message.recipients),
    );
    return this.start(session, scopes, (stage) => stage.data?.(session), session.message.recipients[0]);
  }

  etrn(session: JudgedSession, domain: string): Eventually<Ruling> {
    const scopes = this.having('etrn', session);
    return this.start(session, scopes, (stage) => stage.etrn?.(session, domain), domain);
  }

  content(session: SessionView): ContentRun {
    return new ContentRun(session, this.having('content', session), (stage) => this.failed(stage, session));
  }

  /** Judges what the content stages found, at the end of the message. */
  conclude(session: JudgedSession, results: readonly ContentResult[]): Eventually<Ruling> {
    const { message, refusable } = session;
    const { exempt, recipients } = message;
    for (const { scope, findings } of results) {
      const mayRefuse = refusable && !exempt && !scope.exemptsAny(recipients);
      const ruling = judge(
        this.options,
        { session, message, to: recipients[0], mayRefuse },
        scope.stage,
        findings,
      );
      if (ruling) return ruling;
    }
    if (!message.suspicions?.has(WHOLE_MESSAGE)) return undefined;
    const greylist = this.scopes.filter(
      (scope) => scope.stage.holdsSuspects && !scope.exemptsAny(recipients),
    );
    return this.start(session, greylist, (stage) => stage.data?.(session), recipients[0]);
  }

  private having(hook: keyof Stage, { verdict }: SessionView): Scope[] {
    let byHook = this.chosen.get(verdict);
    if (!byHook) this.chosen.set(verdict, (byHook = {}));
    return (byHook[hook] ??= this.scopes.filter(
      (scope) => scope.stage[hook] !== undefined && scope.covers(verdict),
    ));
  }

  private start(
    session: JudgedSession,
    scopes: Scope[],
    ask: Run['ask'],
    to: string | undefined,
    recipient?: string,
  ): Eventually<Ruling> {
    const { message, refusable: mayRefuse } = session;
    const started = scopes.length > 0 ? performance.now() : 0;
    return this.resume({ session, message, to, mayRefuse, scopes, ask, recipient, started }, 0, false);
  }

  /** Stays synchronous for as long as the stages do. */
  private resume(run: Run, index: number, prepared: boolean): Eventually<Ruling> {
    const { session, scopes, recipient } = run;
    const scope = scopes[index];
    if (!scope) return void this.tellReached(run);
    const { stage } = scope;
    const left = timeFor(stage, performance.now() - run.started);
    const check = guarded(() => run.ask(stage), left, this.failed(stage, session));
    const waits = check instanceof Promise;
    if (waits && !prepared && recipient !== undefined) {
      this.tell(scopes.slice(index + 1), session, (later) => later.prepare?.(session));
    }
    const next = (findings: Findings): Eventually<Ruling> => {
      const ruling = judge(this.options, run, stage, findings);
      if (ruling === undefined) return this.resume(run, index + 1, prepared || waits);
      this.tellReached(run, scope);
      if (ruling !== 'exempt' && recipient !== undefined) {
        this.tell(scopes.slice(0, index), session, (earlier) => earlier.withdraw?.(session, recipient));
      }
      return ruling;
    };
    return waits ? check.then(next) : next(check);
  }

  /** `last` is the stage that ended the run, if one did. */
  private tellReached({ session, recipient }: Run, last?: Scope): void {
    if (recipient === undefined || this.watching.length === 0) return;
    const reached = last
      ? this.watching.filter((scope) => this.scopes.indexOf(scope) <= this.scopes.indexOf(last))
      : this.watching;
    this.tell(reached, session, (stage) => stage.onReached?.(session));
  }

  private tell(scopes: readonly Scope[], session: SessionView, call: (stage: DelimitedStage) => void): void {
    for (const { stage } of scopes)
      void guarded(() => call(stage), stage.rules.deadline, this.failed(stage, session));
  }

  private failed({ name }: Stage, { id }: SessionView): (error: unknown) => undefined {
    return (error) =>
      void this.options.faults.warn('a stage failed; the mail goes on', {
        stage: name,
        session: id,
        error: messageOf(error),
      });
  }
}
