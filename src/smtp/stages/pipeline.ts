/** Runs the stages in order. One that throws or misses its deadline has found nothing. */
import { messageOf } from '../../base/errors.js';
import type { Verdict } from '../../base/verdict.js';
import type { Log } from '../../base/log.js';
import type { Reply } from '../session/types.js';
import { ContentRun } from './content.js';
import { deferIfUncertain } from './uncertain.js';
import { guarded } from './guard.js';
import { Scope } from './scope.js';
import type { Check, Eventually, Findings, SessionView, Stage } from './stage.js';

/** A stage whose deadline an earlier one has used up still gets this long, enough to ask the store. */
const LEAST_TIME = 100;

/** A reply or `exempt` ends the run. */
export type Ruling = Reply | 'exempt' | undefined;
export type Judge = (stage: Stage, findings: Findings) => Ruling;

interface Run {
  readonly session: SessionView;
  readonly scopes: readonly Scope[];
  readonly started: number;
  readonly ask: (stage: Stage) => Check;
  readonly judge: Judge;
  readonly recipient?: string;
}

export class Pipeline {
  /** Whether any stage wants to see messages. If none does, the MTA need not send them. */
  readonly readsContent: boolean;
  private readonly scopes: readonly Scope[];
  private readonly chosen = new Map<Verdict, Partial<Record<keyof Stage, Scope[]>>>();

  constructor(
    stages: readonly Stage[],
    private readonly faults: Log,
  ) {
    this.scopes = stages.map((stage) => new Scope(stage));
    this.readsContent = stages.some((stage) => stage.content !== undefined);
  }

  recipient(session: SessionView, recipient: string, judge: Judge): Eventually<Ruling> {
    const scopes = this.having('recipient', session).filter((scope) => !scope.exempts(recipient));
    return this.start(session, scopes, judge, (stage) => stage.recipient?.(session, recipient), recipient);
  }

  data(session: SessionView, judge: Judge): Eventually<Ruling> {
    const scopes = this.having('data', session).filter(
      (scope) => !scope.exemptsAny(session.message.recipients),
    );
    return this.start(session, scopes, judge, (stage) => stage.data?.(session));
  }

  etrn(session: SessionView, domain: string, judge: Judge): Eventually<Ruling> {
    const scopes = this.having('etrn', session);
    return this.start(session, scopes, judge, (stage) => stage.etrn?.(session, domain));
  }

  content(session: SessionView): ContentRun {
    return new ContentRun(session, this.having('content', session), (stage) => this.failed(stage, session));
  }

  private having(hook: keyof Stage, { verdict }: SessionView): Scope[] {
    let byHook = this.chosen.get(verdict);
    if (!byHook) this.chosen.set(verdict, (byHook = {}));
    return (byHook[hook] ??= this.scopes.filter(
      (scope) => scope.stage[hook] !== undefined && scope.covers(verdict),
    ));
  }

  private start(
    session: SessionView,
    scopes: Scope[],
    judge: Judge,
    ask: Run['ask'],
    recipient?: string,
  ): Eventually<Ruling> {
    if (scopes.length === 0) return undefined;
    return this.resume({ session, scopes, judge, ask, recipient, started: performance.now() }, 0, false);
  }

  /** Stays synchronous for as long as the stages do. */
  private resume(run: Run, index: number, prepared: boolean): Eventually<Ruling> {
    const stage = run.scopes[index]?.stage;
    if (!stage) return undefined;
    const { session, scopes, recipient } = run;
    const left = Math.max(LEAST_TIME, run.started + stage.rules.deadline - performance.now());
    const check = guarded(() => run.ask(stage), left, this.failed(stage, session));
    const waits = check instanceof Promise;
    if (waits && !prepared && recipient !== undefined) {
      this.tell(scopes.slice(index + 1), session, (later) => later.prepare?.(session));
    }
    const next = (findings: Findings): Eventually<Ruling> => {
      const ruling = findings && run.judge(stage, deferIfUncertain(findings, session.message));
      if (ruling === undefined) return this.resume(run, index + 1, prepared || waits);
      if (ruling !== 'exempt' && recipient !== undefined) {
        this.tell(scopes.slice(0, index), session, (earlier) => earlier.withdraw?.(session, recipient));
      }
      return ruling;
    };
    return waits ? check.then(next) : next(check);
  }

  private tell(scopes: readonly Scope[], session: SessionView, call: (stage: Stage) => void): void {
    for (const { stage } of scopes)
      void guarded(() => call(stage), stage.rules.deadline, this.failed(stage, session));
  }

  private failed({ name }: Stage, { id }: SessionView): (error: unknown) => undefined {
    return (error) =>
      void this.faults.warn('a stage failed; the mail goes on', {
        stage: name,
        session: id,
        error: messageOf(error),
      });
  }
}
