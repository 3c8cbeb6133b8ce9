/**
 * Runs the checks that are off by default beside SPF, DKIM and DMARC. One that throws or runs late is reported
 * as `temperror`, and the message is then judged as it would be without that check, unless that might have
 * spared it.
 */
import { messageOf } from '../../../base/errors.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import { guarded } from '../../../base/guarded.js';
import type { Eventually, HeaderField, Objection, SessionView } from '../stage.js';
import type { DmarcOutcome } from './dmarc.js';
import type { MethodResult } from './results-header.js';

/** Shares of the stage's deadline, which must not pass while we wait for an optional check. */
const [TO_ANSWER, GIVEN_UP] = [0.85, 0.93];

export interface OptionalReport {
  readonly results: readonly MethodResult[];
  /** Header fields to add. */
  readonly fields?: readonly (readonly [name: string, value: string])[];
  readonly findings?: readonly { reason: string; action: 'log' | 'tag'; detail?: string }[];
  /** From the DMARC actions. `perhaps`, as after a failed lookup, turns their `reject` into `defer`. */
  readonly spares?: 'yes' | 'perhaps';
}

export interface Ending {
  /** It never rejects. Do first what does not depend on it. */
  readonly dmarc: Promise<DmarcOutcome>;
  /** Milliseconds from the call of `end`, after which to answer with what there is: see `Lookups.within`. */
  readonly time: number;
}

export interface OptionalReader {
  /** If the reader then fails or runs late, the message is spared `perhaps`. */
  readonly mightSpare?: boolean;
  header?(field: HeaderField): void;
  body?(chunk: Buffer): Eventually<void>;
  end(ending: Ending): Eventually<OptionalReport>;
  /** The message was abandoned, or the reader has failed or run late. */
  abort?(): void;
}

export interface OptionalCheck {
  /** Its name in Authentication-Results. */
  readonly method: string;
  /** For each message. A lookup that finds no room in this resolver fails, and defers nothing. */
  read(session: SessionView, resolver: Resolver): OptionalReader;
}

/** One check's reading of one message. No method throws, rejects or outlasts the deadline. */
export class OptionalRun {
  private reader: OptionalReader | undefined;
  private error: string | undefined;
  private spares: OptionalReport['spares'];

  constructor(
    private readonly check: OptionalCheck,
    session: SessionView,
    resolver: Resolver,
    private readonly deadline: number,
  ) {
    void this.guard(() => void (this.reader = check.read(session, resolver)));
  }

  header(field: HeaderField): void {
    void this.guard(() => this.reader?.header?.(field));
  }

  body(chunk: Buffer): Eventually<void> {
    return this.guard(() => this.reader?.body?.(chunk));
  }

  async end(dmarc: Promise<DmarcOutcome>): Promise<OptionalReport> {
    const { method } = this.check;
    return (
      (await this.guard(() => this.reader?.end({ dmarc, time: this.deadline * TO_ANSWER }))) ?? {
        results: [{ method, result: 'temperror', reason: 'the check could not be completed' }],
        findings: [{ reason: `${method}-unchecked`, action: 'log', detail: this.error }],
        ...(this.spares && { spares: this.spares }),
      }
    );
  }

  abort(): void {
    const { reader } = this;
    this.reader = undefined;
    void this.guard(() => reader?.abort?.());
  }

  private guard<T>(call: () => Eventually<T>): Eventually<T | undefined> {
    return guarded<T | undefined>(call, this.deadline * GIVEN_UP, (error) => {
      this.error ??= messageOf(error);
      if (this.reader?.mightSpare) this.spares = 'perhaps';
      return void this.abort();
    });
  }
}

export function optionalFindings(reports: readonly OptionalReport[]): Objection[] {
  return reports.flatMap(({ findings = [] }) =>
    findings.map((finding) => ({ kind: 'objection' as const, text: '', ...finding })),
  );
}

export function sparing(reports: readonly OptionalReport[]): OptionalReport['spares'] {
  return (['yes', 'perhaps'] as const).find((word) => reports.some(({ spares }) => spares === word));
}
