/** What the rest of the program logs to. Messages are ours; a sender's text goes in fields only. */
import { systemClock } from './clock.js';
import { PerSecond } from './per-second.js';

const SUMMARY_AFTER = 1000;

export type Fields = Readonly<Record<string, string | number | boolean | undefined>>;
export type Level = 'error' | 'warn' | 'info' | 'debug';
export type Log = Readonly<Record<Level, (message: string, fields?: Fields) => void>>;

export function logTo(write: (level: Level, message: string, fields?: Fields) => void): Log {
  return {
    error: (message, fields) => write('error', message, fields),
    warn: (message, fields) => write('warn', message, fields),
    info: (message, fields) => write('info', message, fields),
    debug: (message, fields) => write('debug', message, fields),
  };
}

/** Lets `perSecond` lines through each second, and says afterwards how many it left out. */
export function rateLimited(log: Log, what: string, perSecond: () => number): Log {
  const lines = new PerSecond(systemClock);
  let leftOut = 0;
  const summarise = (): void => {
    log.warn(`too many ${what} to log`, { left_out: leftOut });
    leftOut = 0;
  };
  return logTo((level, message, fields) => {
    if (lines.add() <= perSecond()) log[level](message, fields);
    else if (leftOut++ === 0) setTimeout(summarise, SUMMARY_AFTER).unref();
  });
}
