/** The log that a library user gives us. A winston logger gets our fields as its metadata. */
import type { Logger } from 'winston';
import { type Fields, type Level, type Log, logTo } from '../../base/log.js';
import { MAX_WAITING, tooSlow } from './transports.js';

/** Names that winston acts on. A field with such a name arrives as `field_NAME`. */
const RESERVED = new Set(['level', 'message', 'splat', 'exception', 'rejection']);

/** By its shape, because the user's copy of winston may not be ours. */
function isWinston(log: Log): log is Logger {
  const { transports, isLevelEnabled, write } = log as Partial<Logger>;
  return Array.isArray(transports) && typeof isLevelEnabled === 'function' && typeof write === 'function';
}

function levelNames({ levels }: Logger): Record<Level, string> {
  // winston's syslog levels say `warning`.
  const warn = 'warning' in levels && !('warn' in levels) ? 'warning' : 'warn';
  const missing = ['error', warn, 'info'].filter((name) => !(name in levels));
  if (missing.length > 0)
    throw new TypeError(`log: the winston logger lacks the levels ${missing.join(', ')}`);
  return { error: 'error', warn, info: 'info', debug: 'debug' };
}

function winstonLog(logger: Logger): Log {
  const names = levelNames(logger);
  let dropped = 0;

  // `logger.info(message, fields)` would read % in the message as a placeholder, and then lose the fields.
  function write(level: Level, message: string, fields: Fields = {}): void {
    const entry: Record<string, unknown> = {
      ...(logger.defaultMeta as object),
      level: names[level],
      message,
    };
    for (const [key, value] of Object.entries(fields))
      if (value !== undefined) entry[RESERVED.has(key) ? `field_${key}` : key] = value;
    try {
      logger.write(entry);
    } catch {
      // A format or a transport that throws must not stop mail, and there is nowhere else to report it.
    }
  }

  return logTo((level, message, fields) => {
    if (!logger.isLevelEnabled(names[level])) return;
    // winston queues without limit behind a slow transport.
    if (logger.writableLength >= MAX_WAITING) return void dropped++;
    if (dropped > 0) {
      const notice = tooSlow(dropped);
      dropped = 0;
      write(notice.level, notice.message, notice.fields);
    }
    write(level, message, fields);
  });
}

/** Throws if a winston logger has no level for our errors, warnings or information. */
export function givenLog(log: Log): Log {
  return isWinston(log) ? winstonLog(log) : log;
}
