/** Where log lines go. Neither transport ever makes a decision wait, or holds more than a bounded backlog. */
import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import Transport from 'winston-transport';
import { LineBuffer } from '../../base/line-buffer.js';
import type { HostPort } from '../../base/net/host-port.js';
import type { LogSettings } from '../../config/sections/log.js';
import { type Entry, type Formatted, MESSAGE, syslogFormat } from './format.js';
import { type DatagramSocket, unixDatagrams } from './unix-datagram.js';

/** Bytes, and elsewhere entries, that may wait for a slow reader. Past that they are counted and dropped. */
const MAX_BACKLOG = 4 * 1024 * 1024;
export const MAX_WAITING = 10_000;
const WRITE_AFTER = 20;

export const tooSlow = (count: number): Entry => ({
  level: 'warn',
  message: 'the log reader was too slow',
  fields: { left_out: count },
});

const formatted = ({ format }: Transport, entry: Entry): Formatted =>
  format?.transform({ ...entry }) as Formatted;

/**
 * winston's Stream and Console transports queue without limit for a reader that has stopped. They also write
 * each line by itself: with Stream, a policy request takes about 18% more CPU time.
 */
export class BatchTransport extends Transport {
  private readonly batch = new LineBuffer();
  private dropped = 0;
  private sentAt = -Infinity;

  constructor(private readonly target: Writable) {
    super();
    // A reader that goes away must not take the gate with it.
    target.on('error', () => {});
  }

  override log(entry: Formatted, next: () => void): void {
    if (this.target.writableLength + this.batch.length > MAX_BACKLOG) this.dropped++;
    else {
      if (this.batch.length === 0) this.sendSoon();
      this.batch.addLine(entry[MESSAGE]);
    }
    next();
  }

  flush(): Promise<void> {
    this.send();
    return new Promise((resolve) => this.target.write('', () => resolve()));
  }

  /** After a pause the lines of this turn go at once, which saves waking up for them. */
  private sendSoon(): void {
    const send = (): void => this.send();
    if (performance.now() - this.sentAt > 2 * WRITE_AFTER) setImmediate(send);
    else setTimeout(send, WRITE_AFTER);
  }

  private send(): void {
    this.sentAt = performance.now();
    if (this.dropped > 0) this.batch.addLine(formatted(this, tooSlow(this.dropped))[MESSAGE]);
    this.dropped = 0;
    const parts = this.batch.take();
    if (parts.length > 0) this.target.write(parts.length === 1 ? parts[0] : Buffer.concat(parts));
  }
}

function udpDatagrams({ host, port }: HostPort): DatagramSocket {
  const socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4').on('error', () => {});
  socket.unref();
  return {
    send(message) {
      if (socket.getSendQueueCount() > 0) return 'later';
      socket.send(message, port, host);
      return 'sent';
    },
    close: () => void socket.close(),
  };
}

/**
 * What cannot be delivered goes to `fallback`. winston-syslog has no such thing, and needs a compiler
 * to reach /dev/log.
 */
export class SyslogTransport extends Transport {
  private readonly socket: DatagramSocket;
  private readonly waiting: Formatted[] = [];
  private dropped = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    settings: LogSettings,
    private readonly fallback: Transport,
  ) {
    super({ format: syslogFormat(settings) });
    const { syslog } = settings;
    this.socket = 'path' in syslog ? unixDatagrams(syslog.path) : udpDatagrams(syslog);
  }

  override log(entry: Formatted, next: () => void): void {
    if (this.waiting.length >= MAX_WAITING) this.dropped++;
    else this.waiting.push(entry);
    if (!this.timer) this.drain();
    next();
  }

  async flush(): Promise<void> {
    for (let tries = 100; tries > 0 && (tries === 100 || this.waiting.length > 0); tries--)
      await sleep(WRITE_AFTER);
  }

  /** winston calls this when the transport is removed. */
  override close(): void {
    clearTimeout(this.timer);
    for (const entry of this.waiting.splice(0)) this.fallback.write(entry);
    this.socket.close();
  }

  private drain(): void {
    const { waiting } = this;
    this.timer = undefined;
    for (let entry = waiting[0]; entry; entry = waiting[0]) {
      const result = this.socket.send(entry[MESSAGE]);
      if (result === 'later') return void (this.timer = setTimeout(() => this.drain(), WRITE_AFTER).unref());
      if (result === 'failed') this.fallback.write(entry);
      waiting.shift();
      if (this.dropped > 0 && waiting.length === 0)
        [waiting[0], this.dropped] = [formatted(this, tooSlow(this.dropped)), 0];
    }
  }
}
