/** What the rest of the program logs to. Messages are ours; a sender's text goes in fields only. */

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
  let count = 0;
  const endSecond = (): void => {
    if (count > perSecond()) log.warn(`too many ${what} to log`, { left_out: count - perSecond() });
    count = 0;
  };
  return logTo((level, message, fields) => {
    if (count++ === 0) setTimeout(endSecond, 1000).unref();
    if (count <= perSecond()) log[level](message, fields);
  });
}
