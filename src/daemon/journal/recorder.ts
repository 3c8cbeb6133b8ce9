/** Every decision goes through here: into the log, the journal and the counts. */
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import type { GateEvent } from '../../gate/gate.js';
import { type Log, rateLimited } from '../../base/log.js';
import { Feed } from './feed.js';
import { Probes } from './probes.js';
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
  readonly feed: Feed;
  readonly probes: Probes;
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
    this.feed = new Feed(clock);
    this.probes = new Probes(config, clock);
    this.gateJournal = new JournalWriter('gate', config, clock, log);
    this.smtpJournal = new JournalWriter('smtp', config, clock, log);
    this.refusals = rateLimited(log, 'refusals', () => config().log.refusals_per_second);
  }

  start(): void {
    this.timer = setInterval(() => void this.tidy(), TIDY_EVERY).unref();
  }

  gate({ kind, reason, client: { text: client }, clientPort: port, server: { text: mx } }: GateEvent): void {
    const [at, entry] = [this.clock.now(), { reason, client, port, mx }];
    this.gateJournal.add<'gate'>(at, kind, entry);
    this.feed.add(at, kind, entry);
    // The smtp backend's refusals are logged with their envelope, when the MTA asks.
    if (kind === 'connect' || this.config().gate.backend === 'smtp') return;
    this.refusals.info('refused', { syn: kind, reason, client, port, mx });
  }

  session(outcome: Outcome, ruled: Ruled, number = 0): void {
    const { stage = '', reason, evidence } = ruled;
    const at = this.clock.now();
    if (this.probes.recognise(outcome, ruled)) {
      // `doctor` looks for it in the journal, to see that the MTA asks us.
      const probe = { ...ruled, probe: true as const };
      this.smtpJournal.add<'smtp'>(at, outcome, probe);
      this.feed.add(at, outcome, probe);
      return this.refusals.info(outcome, probe);
    }
    const unnamed = outcome === 'verdict' && !ruled.queue_id;
    this.smtpJournal.add<'smtp'>(at, outcome, ruled, unnamed ? { message: number } : undefined);
    this.feed.add(at, outcome, ruled);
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

  /** The MTA has named a message that had no queue id at its verdict. */
  queued(session: string, message: number, queueId: string): void {
    this.smtpJournal.add<'queued'>(this.clock.now(), 'queued', {
      session,
      message,
      queue_id: queueId.slice(0, 320),
    });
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
