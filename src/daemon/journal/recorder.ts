/** Every decision goes through here: into the log, the journal and the counts. */
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import type { GateEvent } from '../../gate/gate.js';
import { type Log, rateLimited } from '../../base/log.js';
import { JournalWriter } from './writer.js';
import type { DecisionRecorder, Outcome, Ruled } from '../../smtp/decision.js';

/** A stage of the user's own may make up any number of reasons. */
const MAX_COUNTS = 1000;
const TIDY_EVERY = 3_600_000;
/** Messages of one session. A loop of MAIL, RCPT and RSET costs a sender nothing, and must not fill the log. */
const FREELY_LOGGED = 100;

export interface FindingCount {
  readonly stage: string;
  readonly reason: string;
  readonly outcome: Outcome;
  count: number;
}

export class Recorder implements DecisionRecorder {
  /** Messages by the reason of their verdict. */
  readonly verdicts = new Map<string, number>();
  /** Messages by the evidence in their header. */
  readonly evidence = new Map<string, number>();
  readonly findings = new Map<string, FindingCount>();
  private readonly gateJournal: JournalWriter<'gate'>;
  private readonly smtpJournal: JournalWriter<'smtp'>;
  /** Rate-limited, since a sender decides how often we write to it. */
  private readonly refusals: Log;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly config: () => Config,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.gateJournal = new JournalWriter('gate', config, clock, log);
    this.smtpJournal = new JournalWriter('smtp', config, clock, log);
    this.refusals = rateLimited(log, 'refusals', () => config().log.refusals_per_second);
  }

  start(): void {
    this.timer = setInterval(() => void this.tidy(), TIDY_EVERY).unref();
  }

  gate({ kind, reason, client: { text: client }, clientPort: port, server: { text: mx } }: GateEvent): void {
    this.gateJournal.add(this.clock.now(), kind, { reason, client, port, mx });
    // The smtp backend's refusals are logged with their envelope, when the MTA asks.
    if (kind === 'connect' || this.config().gate.backend === 'smtp') return;
    this.refusals.info('refused', { syn: kind, reason, client, port, mx });
  }

  session(outcome: Outcome, ruled: Ruled, number = 0): void {
    const { stage = '', reason, evidence } = ruled;
    this.smtpJournal.add(this.clock.now(), outcome, ruled);
    if (outcome === 'verdict') {
      this.verdicts.set(reason, (this.verdicts.get(reason) ?? 0) + 1);
      if (evidence && (this.evidence.has(evidence) || this.evidence.size < MAX_COUNTS))
        this.evidence.set(evidence, (this.evidence.get(evidence) ?? 0) + 1);
      return (number > FREELY_LOGGED ? this.refusals : this.log).info(outcome, ruled);
    }
    this.refusals.info(outcome, ruled);
    const key = `${stage} ${reason} ${outcome}`;
    const counted = this.findings.get(key);
    if (counted) counted.count++;
    else if (this.findings.size < MAX_COUNTS) this.findings.set(key, { stage, reason, outcome, count: 1 });
  }

  async flush(): Promise<void> {
    await Promise.all([this.gateJournal.flush(), this.smtpJournal.flush()]);
  }

  async tidy(): Promise<void> {
    await Promise.all([this.gateJournal.tidy(), this.smtpJournal.tidy()]);
  }

  close(): Promise<void> {
    clearInterval(this.timer);
    return this.flush();
  }
}
