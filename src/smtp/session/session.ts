/** One SMTP connection: its verdict, the message in hand, and our answer to each step. */
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Decision } from '../../gate/gate.js';
import { type Verdict, verdictOf } from '../../base/verdict.js';
import type { Grounds, Ruled } from '../../daemon/journal/entry.js';
import { parseName } from '../../base/net/name.js';
import type { ContentResult, ContentRun } from '../stages/content.js';
import { andThen } from '../stages/guard.js';
import type { Judge, Ruling } from '../stages/pipeline.js';
import type { Eventually, SessionView } from '../stages/stage.js';
import { disclosed, headerValue } from './header.js';
import { judge, type OpenMessage } from './judge.js';
import { gateReply, temporary } from './reply.js';
import type { Peer, Reply, SessionContext } from './types.js';

/** Undefined means that we have no objection. */
export type Answer = Eventually<Reply | undefined>;

/** Recipients remembered for one message. The MTAs' own limits are lower. */
const MAX_RECIPIENTS = 10_000;
const MACHINE_NAME = parseName(hostname()) ?? 'localhost';
const RUN = randomBytes(3).toString('hex');
let sessions = 0;

const replyOf = (ruling: Ruling): Reply | undefined => (ruling === 'exempt' ? undefined : ruling);

/** No valid address or name is longer, and the journal has only so much room. */
const cut = (text: string): string => (text.length > 320 ? `${text.slice(0, 320)}...` : text);

function openMessage(number: number, sender: string): OpenMessage {
  return { number, sender, recipients: [], tags: [], exempt: false, storeFailed: false };
}

export class Session implements SessionView {
  readonly id = `${RUN}${(sessions++).toString(36)}`;
  readonly peer: Peer;
  helo = '';
  login = '';
  queueId = '';
  message = openMessage(0, '');
  private loggedQueueId = '';
  private decision: Decision;

  constructor(
    private readonly site: SessionContext,
    seen: Peer,
  ) {
    ({ peer: this.peer, decision: this.decision } = site.admissions.admit(seen, site.enforces()));
  }

  get verdict(): Verdict {
    const { reason } = this.decision;
    if (this.login) return verdictOf('authenticated');
    // No message is accepted at a refusing primary, so this stands in no header.
    return verdictOf(reason === 'primary' ? 'unseen' : reason);
  }

  get host(): string {
    return this.site.config.hostname ?? this.peer.mtaName ?? MACHINE_NAME;
  }

  get turnedAway(): boolean {
    return !this.decision.admitted && !this.login;
  }

  /** Starts a message. */
  mail(sender: string): void {
    const { reason } = this.decision;
    if (this.login && (reason === 'secondary-first' || reason === 'tertiary'))
      this.site.admissions.pardon(this.peer);
    this.message = openMessage(this.message.number + 1, sender);
  }

  recipient(recipient: string): Answer {
    const { admissions, pipeline, recorder } = this.site;
    const { number, sender, recipients } = this.message;
    if (this.turnedAway && this.decision.reason === 'primary') {
      this.decision = admissions.confirmRefusal(this.peer, `${this.helo} ${sender} ${recipient}`);
    }
    if (this.turnedAway) {
      const { reason } = this.decision;
      recorder.session('deferred', this.ruled(recipient, { stage: 'gate', reason }));
      const { client } = this.peer;
      // The sender will be at the secondary a moment after it reads this.
      const shared = client && reason === 'primary' ? this.site.shareNotes?.(client) : undefined;
      return andThen(shared, () => gateReply(reason));
    }
    return andThen(pipeline.recipient(this, recipient, this.judge(recipient)), (ruling) => {
      if (replyOf(ruling)) return replyOf(ruling);
      if (recipients.length === 0) {
        this.loggedQueueId = this.queueId;
        recorder.session('verdict', this.ruled(recipient, this.reported()), number);
        if (this.verdict.reason === 'unseen' && admissions.onGatePort(this.peer))
          this.site.bypass?.note(this.peer);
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
    const { exempt, recipients } = this.message;
    // Postfix has no queue id until it has accepted a recipient, so the verdict's line had none.
    if (this.queueId && this.queueId !== this.loggedQueueId) {
      const { result, reason } = this.reported();
      this.site.log.info('message', {
        result,
        reason,
        session: this.id,
        client: this.peer.client?.text,
        queue_id: this.queueId,
      });
    }
    return exempt ? undefined : andThen(this.site.pipeline.data(this, this.judge(recipients[0])), replyOf);
  }

  etrn(domain: string): Answer {
    return andThen(this.site.pipeline.etrn(this, domain, this.judge(domain)), replyOf);
  }

  content(): ContentRun {
    return this.site.pipeline.content(this);
  }

  /** The answer to the end of the message. */
  conclude(results: readonly ContentResult[]): Reply | undefined {
    const { exempt, recipients } = this.message;
    for (const { scope, findings } of results) {
      const spared = exempt || scope.exemptsAny(recipients);
      const ruling = this.judge(recipients[0], spared)(scope.stage, findings);
      if (ruling) return replyOf(ruling);
    }
    return undefined;
  }

  header(): string {
    const verdict = this.reported();
    return headerValue(
      verdict,
      disclosed(verdict, this.peer, this.site.config),
      this.host,
      this.message.tags,
    );
  }

  close(): void {
    this.site.admissions.release(this.peer);
  }

  /** A `neutral` that the store's failure kept from being greylisted must not look as if it had been. */
  private reported(): Verdict {
    const { verdict } = this;
    return this.message.storeFailed && verdict.result === 'neutral' ? verdictOf('store') : verdict;
  }

  private judge(recipient: string | undefined, spared = false): Judge {
    const { site, message } = this;
    // Mail from a local program has no SMTP client to hand a refusal to.
    const submitted = this.decision.reason === 'local' && this.peer.clientPort === 0;
    return (stage, findings) =>
      judge(
        {
          site,
          message,
          mayRefuse: !spared && !submitted,
          ruled: (grounds) => this.ruled(recipient, grounds),
        },
        stage,
        findings,
      );
  }

  /** One literal for every outcome: spreading objects together would cost more than the decision. */
  private ruled(recipient: string | undefined, { result, stage, reason, detail }: Grounds): Ruled {
    const { client, clientPort, server, name } = this.peer;
    return {
      result,
      stage,
      reason,
      detail,
      session: this.id,
      client: client?.text,
      port: clientPort,
      name: name ?? 'unknown',
      mx: server?.text,
      helo: cut(this.helo),
      login: cut(this.login) || undefined,
      from: cut(this.message.sender),
      to: recipient && cut(recipient),
      queue_id: cut(this.queueId) || undefined,
    };
  }
}
