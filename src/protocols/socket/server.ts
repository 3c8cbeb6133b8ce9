/**
 * What the policy and milter servers share: listening, the bound on connections, one timer that finds the
 * stalled and idle ones, and a close that finishes the requests in hand.
 */
import net from 'node:net';
import { Connection, ServerError, type Limits, type Protocol } from './connection.js';
import { type Binder, listen, type Endpoint } from '../../base/net/listen.js';

export interface ServerOptions {
  /** Hears of every fault. The server has already dealt with it; without this, faults are silent. */
  readonly onError?: (error: ServerError) => void;
  readonly limits?: Partial<Limits>;
}

/** How long close() waits for clients to read their last replies. */
const CLOSE_GRACE_MS = 1000;
/** After this silence TCP asks whether the client's machine is still there. */
const KEEP_ALIVE_MS = 600_000;
/** Node runs a longer timer at once. */
export const MAX_LIMIT = 2 ** 31 - 1 - CLOSE_GRACE_MS;

export class ProtocolServer {
  readonly #server = net.createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MS,
  });
  readonly #connections = new Set<Connection>();
  readonly #limits: Limits;
  readonly #report: (error: ServerError) => void;
  #listening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #address: Endpoint | undefined;
  #sweeper: NodeJS.Timeout | undefined;
  #onEmpty: (() => void) | undefined;

  constructor(options: ServerOptions, defaults: Limits, protocol: (connection: Connection) => Protocol) {
    const limits = (this.#limits = resolveLimits(defaults, options.limits));
    this.#report = (error) => {
      try {
        options.onError?.(error);
      } catch {
        // A broken logger must not cost a reply.
      }
    };
    this.#server.maxConnections = limits.maxConnections;
    this.#server.on('drop', () => {
      const message = `refused a connection: ${limits.maxConnections} are open (limits.maxConnections)`;
      this.#report(new ServerError('overloaded', message));
    });
    this.#server.on('error', (cause) => {
      // Before that, listen() rejects with the error.
      if (this.#address) this.#report(new ServerError('socket', cause.message, { cause }));
    });
    this.#server.on('connection', (socket) => {
      const connection: Connection = new Connection(
        socket,
        limits,
        this.#report,
        () => {
          this.#connections.delete(connection);
          if (this.#connections.size === 0) this.#onEmpty?.();
        },
        protocol,
      );
      this.#connections.add(connection);
    });
  }

  async listen(endpoint: Endpoint, binder?: Binder): Promise<void> {
    if (this.#listening) throw new Error('this server already listens. Close it first, or make another.');
    this.#listening = this.#open(endpoint, binder);
    try {
      await this.#listening;
    } catch (error) {
      this.#listening = undefined;
      throw error;
    }
  }

  /** Where the server listens, with the real port in place of 0. Throws if it does not. */
  address(): Endpoint {
    if (!this.#address) throw new Error('this server does not listen. Await listen() first.');
    return this.#address;
  }

  /** Drops idle connections and answers the requests in hand. Safe to call at any time, and twice. */
  close(): Promise<void> {
    return (this.#closing ??= this.#shut().finally(() => (this.#closing = undefined)));
  }

  async #open(endpoint: Endpoint, binder?: Binder): Promise<void> {
    await listen(this.#server, endpoint, binder);
    this.#address =
      endpoint.kind === 'tcp'
        ? { ...endpoint, port: (this.#server.address() as net.AddressInfo).port }
        : endpoint;
    const period = Math.ceil(Math.min(1000, this.#limits.stallMs / 4, this.#limits.idleMs / 4));
    this.#sweeper = setInterval(() => this.#connections.forEach((each) => each.tick(period)), period).unref();
  }

  async #shut(): Promise<void> {
    await this.#listening?.catch(() => undefined);
    if (!this.#address) return;
    clearInterval(this.#sweeper);
    const closed = new Promise((resolve) => this.#server.close(resolve));
    const emptied = this.#connections.size > 0 && new Promise<void>((resolve) => (this.#onEmpty = resolve));
    for (const connection of this.#connections) connection.stop();
    const cutOff = setTimeout(
      () => this.#connections.forEach((each) => each.destroy()),
      this.#limits.handlerMs + CLOSE_GRACE_MS,
    );
    await closed;
    await emptied;
    clearTimeout(cutOff);
    this.#address = this.#listening = this.#onEmpty = undefined;
  }
}

function resolveLimits(defaults: Limits, given: Partial<Limits> = {}): Limits {
  const limits = { ...defaults };
  for (const [name, value] of Object.entries(given)) {
    if (!Object.hasOwn(defaults, name)) {
      throw new RangeError(`limits.${name} is unknown. Use one of ${Object.keys(defaults).join(', ')}.`);
    }
    if (value === undefined) continue;
    if (!Number.isInteger(value) || value < 1 || value > MAX_LIMIT) {
      throw new RangeError(`limits.${name} is ${value}. Give a whole number from 1 to ${MAX_LIMIT}.`);
    }
    limits[name as keyof Limits] = value;
  }
  return limits;
}
