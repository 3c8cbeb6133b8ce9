/** The sidecar's own log: winston, writing to standard output or to syslog. */
import { Writable } from 'node:stream';
import winston from 'winston';
import { type Log, logTo } from '../../base/log.js';
import type { LogSettings } from '../../config/sections/log.js';
import { type Entry, streamSink, syslogSink } from './sinks.js';

const RANK = { error: 0, warn: 1, info: 2, debug: 3 };

export interface LogOutput {
  readonly log: Log;
  configure(settings: LogSettings): void;
  /** Resolves once all that was logged has been written. */
  flush(): Promise<void>;
}

export function createLogOutput(settings: LogSettings, target: Writable = process.stdout): LogOutput {
  const standard = streamSink(target, () => settings.format === 'json');
  let syslog: ReturnType<typeof syslogSink> | undefined;
  // winston takes any object stream that has a `log` method. Its own Stream transport is a layer slower.
  const write = (entry: Entry, _encoding: unknown, done: () => void): void => {
    (syslog ?? standard).write(entry);
    done();
  };
  const transport = Object.assign(new Writable({ objectMode: true, write }), { log() {} });
  const logger = winston.createLogger({
    format: winston.format((entry) => entry)(),
    transports: [transport],
  });

  function configure(next: LogSettings): void {
    settings = next;

    syslog?.close();
    syslog = next.format === 'syslog' ? syslogSink(next, standard) : undefined;
  }

  configure(settings);
  return {
    log: logTo((level, message, fields) => {
      if (RANK[level] <= RANK[settings.level]) logger.log({ level, message, fields });
    }),
    configure,
    async flush() {
      await new Promise(setImmediate);
      await syslog?.flush();
      await standard.flush();
    },
  };
}
