/** One SMTP connection: its verdict, the message in hand, and our answer to each step. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Decision } from '../../gate/gate.js';
import { type Verdict, verdictOf } from '../../base/verdict.js';
import { parseName } from '../../base/net/name.js';
import type { ContentResult, ContentRun } from '../stages/content.js';
import { andThen } from '../../base/eventually.js';
import type { Eventually } from '../stages/stage.js';
import { disclosed, headerValue } from './header.js';
import type { JudgedSession, OpenMessage, Ruling } from '../stages/judge.js';
import { gateReply, temporary } from './reply.js';
import type { SessionContext } from './context.js';
import type { Peer, Reply } from '../types.js';
import { ruled } from '../decision.js';

/** Undefined means that we have no objection. */
export type Answer = Eventually<Reply | undefined>;

/** Recipients remembered for one message. The MTAs' own limits are lower. */
const MAX_RECIPIENTS = 10_000;
const MACHINE_NAME = parseName(hostname()) ?? 'localhost';
const RUN = randomBytes(3).toString('hex');
let sessions = 0;

const replyOf = (ruling: Ruling): Reply | undefined => (ruling === 'exempt' ? undefined : ruling);

function openMessage(number: number, sender: string): OpenMessage {
  return { number, sender, recipients: [], tags: [], exempt: false, storeFailed: false };
}

export class Session implements JudgedSession {
  readonly id = `${RUN}${(sessions++).toString(36)}`;
  readonly peer: Peer;
  helo = '';
  login = '';
  queueId = '';
  message = openMessage(0, '');
  private loggedQueueId = '';
  private decision: Decision;
  private pardoned = false;

  static begin(context: SessionContext, seen: Peer): Eventually<Session> {
    return andThen(context.admissions.askSoon(seen), (asked) => new Session(context, seen, asked));
  }

  constructor(
    private readonly context: SessionContext,
    seen: Peer,
    asked?: Decision,
  ) {
    ({ peer: this.peer, decision: this.decision } = context.admissions.admit(
      seen,
      context.enforces(),
      asked,
    ));
  }

  get verdict(): Verdict {
    const { reason } = this.decision;
    if (this.login) return verdictOf('authenticated');
    // No message is accepted at a refusing primary, so this stands in no header.
    return verdictOf(reason === 'primary' ? 'unseen' : reason);
  }

  get host(): string {
    return this.context.config.hostname ?? this.peer.mtaName ?? MACHINE_NAME;
  }

  get turnedAway(): boolean {
    return !this.decision.admitted && !this.login;
  }

  get alone(): boolean {
    return this.decision.admitted && this.decision.alone === true;
  }

  get refusable(): boolean {
    return this.decision.reason !== 'local' || this.peer.clientPort !== 0;
  }

  /** Starts a message. */
  mail(sender: string): void {
    const { reason } = this.decision;
    const { client } = this.peer;
    if (client && this.login && !this.pardoned && (reason === 'secondary-first' || reason === 'tertiary')) {
      this.pardoned = true;
      this.context.admissions.pardon(client);
      this.context.sharePardon?.(client);
    }
    this.message = openMessage(this.message.number + 1, sender);
  }

  recipient(recipient: string): Answer {
    return andThen(this.reconsider(), () => this.judgeRecipient(recipient));
  }

  /** Where the gate leaves its refusal to us, DNS may yet speak for the sender. */
  private reconsider(): Promise<void> | undefined {
    const { decision, peer, context } = this;
    if (decision.admitted || decision.reason === 'denylist' || this.login) return undefined;
    if (!context.evidence.enabled || !peer.client) return undefined;
    return context.evidence.reconsider(peer.client, decision.reason, peer.name).then((vouched) => {
      if (!vouched) return;
      context.admissions.release(peer);
      this.decision = context.admissions.admit(peer, context.enforces()).decision;
    });
  }

  private judgeRecipient(recipient: string): Answer {
    const { admissions, pipeline, recorder } = this.context;
    const { number, sender, recipients } = this.message;
    if (this.turnedAway && this.decision.reason === 'primary') {
      this.decision = admissions.confirmRefusal(this.peer, `${this.helo} ${sender} ${recipient}`);
    }
    if (this.turnedAway) {
      const { reason } = this.decision;
      recorder.session('deferred', ruled(this, recipient, { stage: 'gate', reason }));
      const { client } = this.peer;
      // The sender will be at the secondary a moment after it reads this.
      const shared = client && reason === 'primary' ? this.context.shareNotes?.(client) : undefined;
      return andThen(shared, () => gateReply(reason));
    }
    return andThen(pipeline.recipient(this, recipient), (ruling) => {
      if (replyOf(ruling)) return this.answer(ruling);
      if (recipients.length === 0) {
        this.loggedQueueId = this.queueId;
        recorder.session('verdict', ruled(this, recipient, this.reported()), number);
        this.rememberAccepted();
        if (this.verdict.reason === 'unseen' && admissions.onGatePort(this.peer))
          this.context.bypass?.note(this.peer);
      }
      if (recipients.length < MAX_RECIPIENTS) recipients.push(recipient);
      return undefined;
    });
  }

  /**
   * DATA, where we were asked about none of the recipients: an earlier OK in the MTA let them past us, or we
   * have restarted. What RCPT would have refused is refused now. `recipient` is '' if there are several.
   */
  unaskedData(recipient: string): Answer {
    const { reason } = this.verdict;
    // The MTA spares its own users on purpose.
    if (reason === 'authenticated' || reason === 'local') {
      if (recipient) this.message.recipients.push(recipient);
      return this.data();
    }
    const answer = andThen(this.recipient(recipient), (reply) => reply ?? this.data());
    // One of several may be exempt, and its mail must not bounce.
    return recipient ? answer : andThen(answer, (reply) => reply && temporary(reply));
  }

  data(): Answer {
    const { exempt } = this.message;
    // Postfix has no queue id until it has accepted a recipient, so the verdict's line had none.
    if (this.queueId && this.queueId !== this.loggedQueueId) {
      const { result, reason } = this.reported();
      this.context.recorder.queued?.(this.id, this.message.number, this.queueId);
      this.context.log.info('message', {
        result,
        reason,
        session: this.id,
        client: this.peer.client?.text,
        queue_id: this.queueId,
      });
    }
    return exempt ? undefined : andThen(this.context.pipeline.data(this), (ruling) => this.answer(ruling));
  }

  etrn(domain: string): Answer {
    return andThen(this.context.pipeline.etrn(this, domain), replyOf);
  }

  content(): ContentRun {
    return this.context.pipeline.content(this);
  }

  /** The answer to the end of the message. */
  conclude(results: readonly ContentResult[]): Answer {
    return andThen(this.context.pipeline.conclude(this, results), replyOf);
  }

  header(): string {
    const verdict = this.reported();
    return headerValue(verdict, disclosed(verdict, this.peer, this.context.config), this.host, this.message);
  }

  close(): void {
    this.context.admissions.release(this.peer);
  }

  /** The gate knows no names, so it must be told of a sender that was accepted for its name. */
  private rememberAccepted(): void {
    const { decision, message, peer, context } = this;
    const learns = decision.reason === 'fallback' || decision.reason === 'known';
    const forItsName = decision.admitted && decision.byName;
    if (peer.client && !learns && (message.vouched || forItsName))
      context.savedSenders.makeKnown(peer.client);
  }

  private answer(ruling: Ruling): Answer {
    const [reply, { client }] = [replyOf(ruling), this.peer];
    if (!reply || !client || !this.decision.admitted || !this.decision.atPrimary) return reply;
    this.context.admissions.noteVisit(this.peer);
    return andThen(this.context.shareNotes?.(client), () => reply);
  }

  /** A `neutral` that the store's failure kept from being greylisted must not look as if it had been. */
  private reported(): Verdict {
    const { verdict } = this;
    return this.message.storeFailed && verdict.result === 'neutral' ? verdictOf('store') : verdict;
  }
}
