/** Sendmail's configuration is built by m4, so its lines are only printed. */
import { ConfigError } from '../../base/errors.js';
import type { Config } from '../../config/schema.js';
import { readSendmail } from '../doctor/mta/sendmail.js';
import { snippetLines } from '../init/snippets.js';

export function hasSendmail(port: number): boolean {
  try {
    return Boolean(readSendmail(port));
  } catch {
    return false;
  }
}

export function sendmailLines({ milter }: Config): string[] {
  if (!milter) throw new ConfigError('Sendmail needs the milter. Add [milter] to the configuration.');
  const { listen } = milter;
  const socket =
    listen.kind === 'unix'
      ? `local:${listen.path}`
      : `inet${listen.host.includes(':') ? 6 : ''}:${listen.port}@${listen.host}`;
  return snippetLines('sendmail/mxfallback.mc').map((line) => line.replace(/S=[^,]*/, () => `S=${socket}`));
}
