/**
 * The connection to Redis or Valkey: commands, and one channel that all nodes hear.
 *
 * down        No clients. The next tick starts connecting.
 * connecting  Up once it has subscribed and a write has worked. Down on an error, or if that takes too long.
 * up          It takes writes and our own pings come back, so a silent loss takes it down as an error does.
 * closed      Down, and no longer ticking.
 *
 * Unless it is up, every command is refused at once.
 */
import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { createClient } from '@redis/client';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import type { StoreUrl } from '../../config/sections/store.js';
import { connectionFault, tlsOptions } from './tls.js';

/** The 1 is the format of keys, values and messages. A release that changes one must use a new prefix. */
export const PREFIX = 'mxfallback:1';
const TICK = 500;
/** Counted in ticks, not time, so that a pause of this process does not look like a loss. */
const TICKS_TO_ANSWER = 4;
const MAX_WAITING_COMMANDS = 20_000;
/** Needs all that the nodes need: scripts, writes and the channels. A replica or a full Redis refuses it. */
const PING = `redis.call('SET', KEYS[1], '', 'PX', ${TICK}) return redis.call('PUBLISH', KEYS[1], '')`;

type Client = ReturnType<typeof createClient>;

export class Link extends EventEmitter<{ up: []; down: []; message: [string] }> {
  /** Why Redis cannot be used now, if it cannot. */
  fault: string | undefined = 'not connected yet';
  /** Channels are common to all of a server's databases. */
  private readonly channel: string;
  private readonly pings = `${PREFIX}:ping:${randomUUID()}`;
  private clients: [commands: Client, listener: Client] | undefined;
  private abandon = new AbortController();
  private unanswered = 0;
  private warned = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: StoreUrl,
    private readonly log: Log,
  ) {
    super();
    this.channel = `${PREFIX}:${store.database}`;
  }

  get up(): boolean {
    return this.fault === undefined;
  }

  /** Resolves when the first attempt has worked or failed. */
  start(): Promise<void> {
    this.timer = setInterval(() => this.tick(), TICK);
    return new Promise((resolve) => {
      this.once('up', resolve).once('down', resolve);
      void this.connect();
    });
  }

  async send<T>(...command: string[]): Promise<T> {
    if (!this.up || !this.clients) throw new Error(`Redis is away: ${this.fault}`);
    return this.clients[0].sendCommand<T>(command);
  }

  /** Resolves once Redis has passed it on, or cannot. */
  async publish(message: string): Promise<void> {
    // A message that is lost takes the link down, and the nodes catch up when it returns.
    if (this.up)
      await this.send('PUBLISH', this.channel, message).catch((error: unknown) => this.drop(error));
  }

  close(): void {
    clearInterval(this.timer);
    this.removeAllListeners();
    this.warned = true;
    this.drop('it is closed');
  }

  private async connect(): Promise<void> {
    // Destroying a client does not end a connection that is still being made.
    const { signal } = (this.abandon = new AbortController());
    let tls: ReturnType<typeof tlsOptions>;
    try {
      tls = tlsOptions(this.store);
    } catch (error) {
      return this.goDown(error);
    }
    const make = (): Client =>
      createClient({
        url: this.store.url,
        socket: { ...tls, reconnectStrategy: false, signal },
        commandsQueueMaxLength: MAX_WAITING_COMMANDS,
        disableClientInfo: true,
      });
    const clients: [Client, Client] = [make(), make()];
    [this.clients, this.unanswered] = [clients, 0];
    const failed = (error: unknown): void => void (this.clients === clients && this.drop(error));
    try {
      await Promise.all(clients.map((client) => client.on('error', failed).connect()));
      await clients[1].subscribe(this.channel, (message) => this.hear(message));
      await clients[1].subscribe(this.pings, () => (this.unanswered = 0));
      await clients[0].sendCommand(['EVAL', PING, '1', this.pings]);
    } catch (error) {
      return failed(error);
    }
    if (this.clients !== clients) return;
    this.log.info('connected to Redis', { store: this.store.shown });
    [this.fault, this.warned, this.unanswered] = [undefined, false, 0];
    this.emit('up');
  }

  private hear(message: string): void {
    try {
      this.emit('message', message);
    } catch (error) {
      this.log.debug('cannot use a message from another node', { error: messageOf(error) });
    }
  }

  private tick(): void {
    if (!this.clients) return void this.connect();
    if (++this.unanswered > TICKS_TO_ANSWER) return this.drop('it does not answer');
    if (!this.up) return;
    this.send('EVAL', PING, '1', this.pings).catch((error: unknown) => this.drop(error));
  }

  private drop(error: unknown): void {
    const { clients } = this;
    if (!clients) return;
    this.clients = undefined;
    for (const client of clients) if (client.isOpen) client.destroy();
    this.abandon.abort();
    this.goDown(error);
  }

  private goDown(error: unknown): void {
    this.fault = connectionFault(error);
    if (!this.warned) {
      this.log.warn('Redis is away; carrying on alone', { store: this.store.shown, error: this.fault });
    }
    this.warned = true;
    this.emit('down');
  }
}
