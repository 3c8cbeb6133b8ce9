/** Where log entries go. Neither sink ever makes a decision wait, or holds more than a bounded backlog. */
import { createSocket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { hostname } from 'node:os';
import type { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { HostPort } from '../../base/net/host-port.js';
import { LineBuffer } from '../../base/line-buffer.js';
import { addJsonFields, addTextFields, formatText } from './format.js';
import type { Fields, Level } from '../../base/log.js';
import { FACILITIES, type LogSettings } from '../../config/sections/log.js';
import { type DatagramSocket, unixDatagrams } from './unix-datagram.js';

/** Bytes, and for syslog entries, that may wait for a slow reader. Past that they are counted and dropped. */
const MAX_BACKLOG = 4 * 1024 * 1024;
const MAX_WAITING = 10_000;
const WRITE_AFTER = 20;
const SEVERITY: Readonly<Record<Level, number>> = { error: 3, warn: 4, info: 6, debug: 7 };

export interface Entry {
  readonly level: Level;
  readonly message: string;
  readonly fields?: Fields;
}

export interface Sink {
  write(entry: Entry): void;
  flush(): Promise<void>;
}

const tooSlow = (count: number): Entry => ({
  level: 'warn',
  message: 'the log reader was too slow',
  fields: { left_out: count },
});

export function streamSink(target: Writable, json: () => boolean): Sink {
  const batch = new LineBuffer();
  let dropped = 0;
  let stamp = { at: 0, text: '' };

  function add({ level, message, fields }: Entry): void {
    const at = Date.now();
    // Formatting a date costs as much as the rest of a line.
    if (at !== stamp.at) stamp = { at, text: new Date(at).toISOString() };
    if (json()) {
      batch.add(`{"time":"${stamp.text}"`);
      addJsonFields(batch, { level, message });
      addJsonFields(batch, fields);
      batch.add('}');
    } else {
      for (const part of [stamp.text, ' ', level, ' ', message]) batch.add(part);
      addTextFields(batch, fields);
    }
    batch.add('\n');
  }

  const send = (done?: () => void): void => {
    if (dropped > 0) add(tooSlow(dropped));
    dropped = 0;
    for (const bytes of batch.take()) target.write(bytes);
    if (done) target.write('', done);
  };
  // A reader that goes away must not take the gate with it.
  target.on('error', () => {});
  return {
    write(entry) {
      if (target.writableLength + batch.length > MAX_BACKLOG) return void dropped++;
      if (batch.length === 0) setTimeout(send, WRITE_AFTER);
      add(entry);
    },
    flush: () => new Promise((resolve) => send(resolve)),
  };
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

/** RFC 3164, which every syslog daemon reads. What cannot be delivered goes to `fallback`. */
export function syslogSink({ syslog, facility }: LogSettings, fallback: Sink): Sink & { close(): void } {
  const socket = 'path' in syslog ? unixDatagrams(syslog.path) : udpDatagrams(syslog);
  const origin = `${'path' in syslog ? '' : `${hostname()} `}mxfallback[${process.pid}]`;
  const waiting: Entry[] = [];
  let dropped = 0;
  let timer: NodeJS.Timeout | undefined;

  function datagram({ level, message, fields }: Entry): string {
    const [, month, day = '', , time] = new Date().toString().split(' ');
    const priority = FACILITIES[facility] * 8 + SEVERITY[level];
    return `<${priority}>${month} ${day.replace(/^0/, ' ')} ${time} ${origin}: ${formatText(message, fields)}`;
  }

  function drain(): void {
    timer = undefined;
    for (let entry = waiting[0]; entry; entry = waiting[0]) {
      const result = socket.send(datagram(entry));
      if (result === 'later') return void (timer = setTimeout(drain, WRITE_AFTER).unref());
      if (result === 'failed') fallback.write(entry);
      waiting.shift();
      if (dropped > 0 && waiting.length === 0) [waiting[0], dropped] = [tooSlow(dropped), 0];
    }
  }

  return {
    write(entry) {
      if (waiting.length >= MAX_WAITING) return void dropped++;
      waiting.push(entry);
      if (!timer) drain();
    },
    async flush() {
      for (let tries = 100; tries > 0 && (tries === 100 || waiting.length > 0); tries--)
        await sleep(WRITE_AFTER);
    },
    close() {
      clearTimeout(timer);
      for (const entry of waiting.splice(0)) fallback.write(entry);
      socket.close();
    },
  };
}
