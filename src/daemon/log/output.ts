/** The sidecar's own log: a winston logger that writes to standard output or to syslog. */
import type { Writable } from 'node:stream';
import winston from 'winston';
import { type Log, logTo } from '../../base/log.js';
import type { LogSettings } from '../../config/sections/log.js';
import { jsonFormat, textFormat } from './format.js';
import { BatchTransport, SyslogTransport } from './transports.js';

export interface LogOutput {
  readonly log: Log;
  configure(settings: LogSettings): void;
  /** Resolves once all that was logged has been written. */
  flush(): Promise<void>;
}

export function createLogOutput(settings: LogSettings, target: Writable = process.stdout): LogOutput {
  const standard = new BatchTransport(target);
  let syslog: SyslogTransport | undefined;
  // Each transport has its own format. Given none, the logger would also turn every entry into JSON.
  const logger = winston.createLogger({ format: winston.format((entry) => entry)() });

  function configure(next: LogSettings): void {
    logger.clear();
    logger.level = next.level;
    standard.format = next.format === 'json' ? jsonFormat : textFormat;
    syslog = next.format === 'syslog' ? new SyslogTransport(next, standard) : undefined;
    logger.add(syslog ?? standard);
  }

  configure(settings);
  return {
    log: logTo((level, message, fields) => {
      if (logger.isLevelEnabled(level)) logger.log({ level, message, fields });
    }),
    configure,
    async flush() {
      await new Promise(setImmediate);
      await syslog?.flush();
      await standard.flush();
    },
  };
}
