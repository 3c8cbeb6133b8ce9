/**
 * One connection from an MTA: turns its packets into callbacks, and sends exactly the replies that it waits
 * for. A callback that throws, passes its deadline or returns nonsense is reported and continues.
 *
 * new         No agreement yet. Only the negotiation (O) or a quit (Q) may come.
 * negotiated  No session. The first step that the filter wants starts one.
 * in session  One SMTP connection. The end of a message (E) or an abort (A) clears that message's macros.
 *             K, another connect or another negotiation ends the session: negotiated again.
 * closed      After Q, a malformed packet or the loss of the socket.
 */
import { INCOMPLETE, isThenable, ServerError, type Connection, type Protocol } from '../socket/connection.js';
import { Editor } from './editor.js';
import { Macros } from './macros.js';
import { checkSteps, negotiate, type Agreement } from './negotiate.js';
import { decodeClient, decodeEnvelope, decodeStrings, Header, malformed } from './packet.js';
import { ACCEPT, CONTINUE, DISCARD, encodeReply } from './reply.js';
import type {
  MilterReply,
  MilterResult,
  MilterServerOptions,
  MilterSession,
  MilterStep,
  MilterSteps,
} from './types.js';

type Call = (session: MilterSession) => MilterResult;
const CONNECT = 'C'.charCodeAt(0);

export class MilterProtocol implements Protocol {
  #agreement: Agreement | undefined;
  #session: MilterSession | undefined;
  #macros = new Macros();

  constructor(
    private readonly connection: Connection,
    private readonly options: MilterServerOptions,
  ) {}

  consume(data: Buffer, start: number): number {
    if (data.length - start < 4) return INCOMPLETE;
    const length = data.readUInt32BE(start);
    const { maxRequestBytes } = this.connection.limits;
    if (length === 0) throw malformed('its length is 0');
    if (length > maxRequestBytes) {
      throw new ServerError(
        'oversized',
        `a milter packet of ${length} bytes exceeds ${maxRequestBytes} (limits.maxRequestBytes)`,
      );
    }
    const end = start + 4 + length;
    if (end > data.length) return INCOMPLETE;
    const command = String.fromCharCode(data[start + 4]!);
    this.#dispatch(command, data.subarray(start + 5, end));
    return end;
  }

  closed(): void {
    this.#endSession();
  }

  #dispatch(command: string, payload: Buffer): void {
    if (command === 'O') return this.#negotiate(payload);
    if (command === 'Q') return this.connection.end();
    const agreement = this.#agreement;
    if (!agreement) throw malformed('a command came before the negotiation');
    switch (command) {
      case 'D':
        if (payload[0] === CONNECT) this.#endSession();
        return this.#macros.define(payload);
      case 'C': {
        const client = decodeClient(payload);
        if (this.#session) this.#endSession();
        return this.#step(command, 'connect', (session) => session.connect?.(client));
      }
      case 'H': {
        const [name] = decodeStrings(payload, 'HELO');
        return this.#step(command, 'helo', (session) => session.helo?.(name));
      }
      case 'M': {
        const [sender, parameters] = decodeEnvelope(payload, 'MAIL');
        return this.#step(command, 'mail', (session) => session.mail?.(sender, parameters));
      }
      case 'R': {
        const [recipient, parameters] = decodeEnvelope(payload, 'RCPT');
        return this.#step(command, 'rcpt', (session) => session.rcpt?.(recipient, parameters));
      }
      case 'T':
        return this.#step(command, 'data', (session) => session.data?.());
      case 'L': {
        const header = new Header(payload, agreement.leadingSpace);
        return this.#step(command, 'header', (session) => session.header?.(header));
      }
      case 'N':
        return this.#step(command, 'endOfHeaders', (session) => session.endOfHeaders?.());
      case 'B':
        return this.#step(command, 'body', (session) => session.body?.(payload));
      case 'U': {
        const [line] = decodeStrings(payload, 'UNKNOWN');
        return this.#step(command, 'unknown', (session) => session.unknown?.(line));
      }
      case 'E':
        return this.#lastChunk(payload, agreement);
      case 'A':
        if (!this.#session) return this.#macros.endMessage();
        return this.#run(
          'abort',
          (session) => session.abort?.(),
          () => this.#macros.endMessage(),
        );
      case 'K':
        return this.#endSession();
      default:
        throw malformed(`unknown command 0x${command.charCodeAt(0).toString(16)}`);
    }
  }

  #negotiate(offer: Buffer): void {
    this.#endSession();
    const { actions, macros, steps } = this.options;
    let wanted: MilterSteps | undefined;
    try {
      wanted = typeof steps === 'function' ? checkSteps(steps()) : steps;
    } catch (error) {
      // Asking for every step is slower, but never wrong.
      this.connection.reportFailure('steps', error);
    }
    this.#agreement = negotiate(offer, actions, macros, wanted);
    this.connection.send(this.#agreement.response);
  }

  #step(command: string, step: MilterStep, call: Call): void {
    const { mode, answered } = this.#agreement!.steps[step];
    this.#macros.enter(command);
    if (mode === 'skip') {
      if (answered) this.connection.send(CONTINUE);
      return;
    }
    this.#run(step, call, (reply) => {
      const permitted = this.#permitted(step, reply);
      if (answered) this.connection.send(permitted);
    });
  }

  /** A `no-reply` step continues with old MTAs too, so that a filter acts alike at every version. */
  #permitted(step: MilterStep, reply: Buffer = CONTINUE): Buffer {
    if (reply === DISCARD && (step === 'connect' || step === 'helo')) {
      // Postfix would take it as a broken filter.
      this.connection.report('handler', `${step} cannot discard: there is no message yet`);
      return CONTINUE;
    }
    if (reply === CONTINUE || this.#agreement!.steps[step].mode === 'reply') return reply;
    this.connection.report('handler', `${step} replied, but options.steps marks it 'no-reply'`);
    return CONTINUE;
  }

  /** The end of a message may carry the last piece of its body. */
  #lastChunk(chunk: Buffer, agreement: Agreement): void {
    this.#macros.enter('E');
    if (chunk.length === 0 || agreement.steps.body.mode === 'skip') return this.#endOfMessage(agreement);
    this.#run(
      'body',
      (session) => session.body?.(chunk),
      (reply) => {
        const permitted = this.#permitted('body', reply);
        if (permitted === CONTINUE) return this.#endOfMessage(agreement);
        this.connection.send(permitted);
        this.#macros.endMessage();
      },
    );
  }

  #endOfMessage(agreement: Agreement): void {
    const editor = new Editor(agreement);
    this.#run(
      'endOfMessage',
      (session) => session.endOfMessage?.(editor),
      (reply) => {
        // Half of a failed callback's edits could lose mail: a recipient deleted but not added, say.
        const edits = editor.seal();
        if (reply === CONTINUE || reply === ACCEPT) for (const edit of edits) this.connection.send(edit);
        this.connection.send(reply ?? CONTINUE);
        this.#macros.endMessage();
      },
    );
  }

  /** Calls `done` once: with the encoded reply, or with nothing if the callback failed. */
  #run(name: string, call: Call, done: (reply?: Buffer) => void): void {
    let result: MilterResult;
    try {
      result = call(this.#session ?? this.#startSession());
    } catch (error) {
      this.connection.reportFailure(name, error);
      return done();
    }
    if (isThenable(result))
      this.connection.wait(name, result, (reply) => done(this.#encode(name, reply)), done);
    else done(this.#encode(name, result));
  }

  #encode(name: string, reply: MilterReply | void): Buffer | undefined {
    try {
      return encodeReply(reply);
    } catch (error) {
      this.connection.reportFailure(name, error);
      return undefined;
    }
  }

  #startSession(): MilterSession {
    const { version, actions, leadingSpace } = this.#agreement!;
    const macros = this.#macros;
    // If the factory throws, the rest of this SMTP connection continues unfiltered.
    this.#session = {};
    return (this.#session = this.options.session({
      version,
      actions,
      leadingSpace,
      macro: (name) => macros.get(name),
    }));
  }

  #endSession(): void {
    const session = this.#session;
    this.#session = undefined;
    this.#macros = new Macros();
    try {
      const result = session?.close?.();
      if (isThenable(result))
        result.then(undefined, (error: unknown) => this.connection.reportFailure('close', error));
    } catch (error) {
      this.connection.reportFailure('close', error);
    }
  }
}
