/**
 * One client of a request-and-reply protocol. It feeds the protocol one request at a time, in order, writes
 * each batch of replies at once, and stops reading while a handler or the client is behind. Whatever goes
 * wrong here ends this connection only. A request that is answered at once costs no promise and no timer.
 *
 * reading    Requests are handled as they become complete.
 * awaiting   A handler's promise is out. Reading goes on when it settles or misses its deadline.
 * congested  The client has not read its replies. Reading goes on when the socket drains.
 * stopping   We are stopping, or the client has sent its last byte. Complete requests are still answered.
 * ended      Nothing more is read or sent. It is released once the socket has closed and no handler is awaited.
 */
import type { Socket } from 'node:net';

export interface Limits {
  /** The largest policy request or milter packet. */
  readonly maxRequestBytes: number;
  /** Connections past this number are closed at once. */
  readonly maxConnections: number;
  /** How long a request may stay incomplete, or replies unread. */
  readonly stallMs: number;
  /** How long a connection may stay silent between requests. */
  readonly idleMs: number;
  /** How long an asynchronous handler or callback may take. */
  readonly handlerMs: number;
}

export type ServerErrorCode =
  'malformed' | 'oversized' | 'stalled' | 'idle' | 'overloaded' | 'handler' | 'deadline' | 'socket';

export class ServerError extends Error {
  override readonly name = 'ServerError';
  constructor(
    readonly code: ServerErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export interface Protocol {
  /**
   * Handles the request at `start` and returns the offset after it, or INCOMPLETE. Throws a ServerError
   * to end the connection. The bytes of `data` are never overwritten, so slices of it may be kept.
   */
  consume(data: Buffer, start: number): number;
  /** Called once, when the socket has closed and no handler is awaited. */
  closed?(): void;
}

export const INCOMPLETE = -1;
const EMPTY: Buffer = Buffer.alloc(0);
const BATCH_BYTES = 64 * 1024;

export function isThenable<T>(value: T | PromiseLike<T>): value is PromiseLike<T> {
  return typeof value === 'object' && typeof (value as PromiseLike<T> | null)?.then === 'function';
}

export class Connection {
  static readonly #waiting: Connection[] = [];
  readonly #protocol: Protocol;

  #input = EMPTY;
  #offset = 0;
  /** Where non-empty, #input is a prefix of this, and the rest is room to append to. */
  #store = EMPTY;
  #text = '';
  #packets: Buffer[] = [];
  #batched = 0;
  #due = false;
  #awaiting = false;
  #congested = false;
  #inputEnded = false;
  #stopping = false;
  #ended = false;
  #socketClosed = false;
  #quietMs = 0;

  constructor(
    private readonly socket: Socket,
    readonly limits: Limits,
    private readonly onError: (error: ServerError) => void,
    private readonly onGone: () => void,
    protocol: (connection: Connection) => Protocol,
  ) {
    this.#protocol = protocol(this);
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('drain', () => {
      this.#congested = false;
      this.#pump();
    });
    socket.on('end', () => {
      this.#inputEnded = true;
      this.#pump();
    });
    socket.on('error', (error) => {
      if (!this.#ended) this.report('socket', error.message, error);
      this.#ended = true;
    });
    socket.on('close', () => {
      this.#ended = this.#socketClosed = true;
      if (!this.#awaiting) this.#release();
    });
  }

  /** Queues a reply. A protocol sends either text or buffers, never both. */
  send(reply: string | Buffer): void {
    if (typeof reply === 'string') this.#text += reply;
    else this.#packets.push(reply);
    this.#batched += reply.length;
  }

  report(code: ServerErrorCode, message: string, cause?: unknown): void {
    // Asked for only now, since that takes a system call. A socket that has been reset no longer says.
    const { remoteAddress, remotePort } = this.socket;
    const peer = remoteAddress ? `${remoteAddress} port ${remotePort}` : 'a client';
    this.onError(new ServerError(code, `${peer}: ${message}`, { cause }));
  }

  reportFailure(what: string, cause: unknown): void {
    const reason = cause instanceof Error ? cause.message : typeof cause === 'string' ? cause : typeof cause;
    this.report('handler', `${what} failed: ${reason}`, cause);
  }

  /** Holds later requests back until `done`, or after a rejection or the deadline `failed`, has run. */
  wait<T>(what: string, result: PromiseLike<T>, done: (value: T) => void, failed: () => void): void {
    this.#awaiting = true;
    let settled = false;
    const settle = (conclude: () => void): void => {
      if (settled) return;
      settled = true;
      this.#awaiting = false;
      conclude();
      if (!this.#socketClosed) this.#pump();
      else if (!this.#awaiting) this.#release();
    };
    const timer = setTimeout(settle, this.limits.handlerMs, () => {
      this.report('deadline', `${what} took more than ${this.limits.handlerMs} ms (limits.handlerMs)`);
      failed();
    });
    Promise.resolve(result).then(
      (value) => {
        clearTimeout(timer);
        settle(() => done(value));
      },
      (error: unknown) => {
        clearTimeout(timer);
        settle(() => {
          this.reportFailure(what, error);
          failed();
        });
      },
    );
  }

  /** Sends the replies queued so far and closes, ignoring any further input. */
  end(): void {
    if (this.#ended) return;
    this.#flush();
    this.#ended = true;
    if (this.socket.writableLength === 0) this.socket.destroy();
    else this.socket.destroySoon();
  }

  /** Answers the complete requests already read, then closes. */
  stop(): void {
    this.#stopping = true;
    this.#pump();
  }

  destroy(): void {
    this.#ended = true;
    this.socket.destroy();
  }

  /** Counting ticks, not reading the clock, keeps a pause of our own from looking like the client's. */
  tick(ms: number): void {
    if (this.#awaiting || this.socket.destroyed) return;
    const quiet = this.#quietMs;
    this.#quietMs += ms;
    const { stallMs, idleMs } = this.limits;
    const unread = this.#congested || this.#ended;
    if (unread || this.#offset < this.#input.length) {
      if (quiet < stallMs) return;
      const what = unread ? 'replies stayed unread' : 'a request stayed incomplete';
      this.report('stalled', `${what} for ${stallMs} ms (limits.stallMs)`);
    } else {
      if (quiet < idleMs) return;
      this.report('idle', `silent for ${idleMs} ms (limits.idleMs)`);
    }
    this.destroy();
  }

  #receive(chunk: Buffer): void {
    if (this.#ended || this.#stopping) return;
    if (this.#offset === this.#input.length) {
      this.#input = chunk;
      this.#store = EMPTY;
      this.#offset = this.#quietMs = 0;
    } else this.#append(chunk);
    if (this.#awaiting || this.#congested) this.socket.pause();
    else this.#pump();
  }

  /** Grows by doubling, so that a request dripped byte by byte costs linear time. */
  #append(chunk: Buffer): void {
    let used = this.#input.length;
    if (used + chunk.length > this.#store.length) {
      this.#store = Buffer.allocUnsafe(2 * (used - this.#offset) + chunk.length);
      used = this.#input.copy(this.#store, 0, this.#offset);
      this.#offset = 0;
    }
    this.#input = this.#store.subarray(0, used + chunk.copy(this.#store, used));
  }

  #pump(): void {
    try {
      while (!this.#ended && !this.#awaiting && !this.#congested && this.#offset < this.#input.length) {
        const next = this.#protocol.consume(this.#input, this.#offset);
        if (next === INCOMPLETE) break;
        this.#offset = next;
        this.#quietMs = 0;
        if (this.#batched >= BATCH_BYTES) this.#flush();
      }
    } catch (error) {
      if (error instanceof ServerError) this.report(error.code, error.message);
      else this.reportFailure('the connection', error);
      this.end();
    }
    if (this.#ended) return;
    this.#flushSoon();
    if (this.#awaiting || this.#congested) return;

    const partial = this.#offset < this.#input.length;
    if (!partial) {
      this.#input = this.#store = EMPTY;
      this.#offset = 0;
    }
    if (this.#inputEnded && partial) this.report('malformed', 'closed in the middle of a request');
    if (this.#inputEnded || this.#stopping) this.end();
    else if (this.socket.isPaused()) this.socket.resume();
  }

  /**
   * Replies go out together, once every ready connection has been read. A write that has to wake its reader
   * costs a good part of a decision, and this way the writes come close enough to find it awake.
   */
  #flushSoon(): void {
    if (this.#batched === 0 || this.#due) return;
    this.#due = true;
    if (Connection.#waiting.push(this) === 1) setImmediate(Connection.#flushWaiting);
  }

  static #flushWaiting(this: void): void {
    for (const connection of Connection.#waiting.splice(0)) {
      connection.#due = false;
      if (!connection.#ended) connection.#flush();
    }
  }

  #flush(): void {
    if (this.#batched === 0) return;
    const packets = this.#packets;
    const batch = this.#text || (packets.length === 1 ? packets[0]! : Buffer.concat(packets));
    this.#text = '';
    if (packets.length > 0) this.#packets = [];
    this.#batched = 0;
    if (!this.socket.write(batch)) this.#congested = true;
  }

  #release(): void {
    this.#protocol.closed?.();
    this.onGone();
  }
}
