/**
 * One SMTP session as a client: the greeting, EHLO, STARTTLS where it is offered, and at most MAIL and RCPT.
 * It never sends DATA, and never speaks before its turn, which postscreen would hold against it.
 */
import type { X509Certificate } from 'node:crypto';
import { on, once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { connect as secure } from 'node:tls';
import { codeOf, messageOf, quote } from '../../base/errors.js';
import type { Address } from '../../base/net/address.js';

const CONNECT_TIMEOUT = 3000;
/** postscreen holds its greeting back for 6 s. */
const TALK_TIMEOUT = 9000;
const QUIT_TIMEOUT = 1000;
const MAX_REPLY = 16_384;
/** An MTA slows down, and then hangs up on, a client that makes many mistakes. */
const MAX_REFUSALS = 3;

export interface Call {
  /** The server's address. */
  readonly address: string;
  readonly port: number;
  /** Our own. By default the server's, which must then be on this host. */
  readonly from?: string;
  /** For EHLO and TLS. */
  readonly name: string;
  /** Each is offered from the null sender. With none, the session ends before MAIL. */
  readonly recipients: readonly string[];
  readonly signal?: AbortSignal;
  readonly timeout?: number;
}

export type Step = 'connect' | 'greeting' | 'EHLO' | 'STARTTLS' | 'MAIL' | 'RCPT';

export interface Reply {
  readonly code: number;
  /** The last line, with its code. */
  readonly line: string;
}

export interface Failure {
  readonly step: Step;
  /** `refused` is a closed port. `delayed` is a late greeting from a server that is known to be alive. */
  readonly kind: 'refused' | 'silent' | 'delayed' | 'answered' | 'broken';
  readonly cause: string;
}

export interface Dialogue {
  /** Absent if every step up to the last RCPT got an answer, whatever the recipients' were. */
  failure?: Failure;
  certificate?: X509Certificate;
  /** Why STARTTLS was offered and then declined. The session went on without it, as a sender's would. */
  tlsDeclined?: string;
  /** In order. It ends early after a few refusals. */
  readonly recipients: (Reply & { readonly recipient: string })[];
}

class Unwanted extends Error {
  constructor(reply: Reply) {
    super(`it answered ${quote(reply.line)}`);
  }
}

class Client {
  step: Step = 'connect';
  /** The whole of the latest reply, or as much as has come. */
  heard = '';

  constructor(
    public socket: Socket,
    public signal: AbortSignal,
  ) {}

  async say(step: Step, command?: string): Promise<Reply> {
    [this.step, this.heard] = [step, ''];
    const { socket, signal } = this;
    if (command && /[\r\n]/.test(command)) throw new Error(`${quote(command)} is more than one line`);
    if (socket.destroyed) throw new Error('it hung up');
    if (command) socket.write(`${command}\r\n`);
    for await (const [chunk] of on(socket, 'data', { signal, close: ['close'] }) as AsyncIterable<[Buffer]>) {
      this.heard += chunk.toString('latin1');
      if (this.heard.length > MAX_REPLY) throw new Error('its reply is too long');
      const last = /^(\d{3})( .*)?\r?\n/m.exec(this.heard);
      if (last) return { code: Number(last[1]), line: last[0].trim() };
    }
    throw new Error('it hung up');
  }

  async expect(code: number, step: Step, command?: string): Promise<void> {
    const reply = await this.say(step, command);
    if (reply.code !== code) throw new Unwanted(reply);
  }

  async startTls(servername: string): Promise<X509Certificate> {
    // Only the names are wanted, whoever signed them.
    const tls = secure({ socket: this.socket, servername, rejectUnauthorized: false }).on('error', () => {});
    this.socket = tls;
    await once(tls, 'secureConnect', { signal: this.signal });
    const certificate = tls.getPeerX509Certificate();
    if (!certificate) throw new Error('it showed no certificate');
    return certificate;
  }

  failure(error: unknown): Failure {
    const { step } = this;
    if (codeOf(error) === 'ABORT_ERR') {
      const kind = step === 'greeting' && this.heard.startsWith('220-') ? 'delayed' : 'silent';
      return { step, kind, cause: 'it did not answer in time' };
    }
    const kind = error instanceof Unwanted ? 'answered' : 'broken';
    return { step, kind: codeOf(error) === 'ECONNREFUSED' ? 'refused' : kind, cause: messageOf(error) };
  }
}

async function talk(client: Client, { name, recipients }: Call, dialogue: Dialogue): Promise<void> {
  await client.expect(220, 'greeting');
  await client.expect(250, 'EHLO', `EHLO ${name}`);
  if (/^250[ -]STARTTLS/im.test(client.heard)) {
    const reply = await client.say('STARTTLS', 'STARTTLS');
    if (reply.code === 220) {
      dialogue.certificate = await client.startTls(name);
      if (recipients.length > 0) await client.expect(250, 'EHLO', `EHLO ${name}`);
    } else {
      dialogue.tlsDeclined = new Unwanted(reply).message;
    }
  }
  if (recipients.length > 0) await client.expect(250, 'MAIL', 'MAIL FROM:<>');
  let refusals = 0;
  for (const recipient of recipients) {
    const reply = await client.say('RCPT', `RCPT TO:<${recipient}>`);
    dialogue.recipients.push({ ...reply, recipient });
    if (reply.code === 421 || (reply.code >= 300 && ++refusals >= MAX_REFUSALS)) return;
  }
}

export const loopbackOf = ({ family }: Address): Address => ({
  family,
  text: family === 4 ? '127.0.0.1' : '::1',
});

/** Never rejects: what went wrong is in `failure`. */
export async function holdDialogue(call: Call): Promise<Dialogue> {
  const { address: host, port, from: localAddress = host, signal, timeout = TALK_TIMEOUT } = call;
  const socket = connect({ host, localAddress, port, signal }).on('error', () => {});
  const client = new Client(socket, AbortSignal.timeout(timeout));
  const dialogue: Dialogue = { recipients: [] };
  try {
    await once(socket, 'connect', { signal: AbortSignal.timeout(CONNECT_TIMEOUT) });
    await talk(client, call, dialogue);
  } catch (error) {
    dialogue.failure = client.failure(error);
  }
  if (!dialogue.failure || dialogue.failure.kind === 'answered') {
    client.signal = AbortSignal.timeout(QUIT_TIMEOUT);
    await client.say(client.step, 'QUIT').catch(() => {});
  }
  client.socket.destroy();
  socket.destroy();
  return dialogue;
}
