/** Sendmail's hooks, as sendmail.cf has them. */
import { existsSync } from 'node:fs';
import { readText } from '../../../base/text.js';
import type { Family } from '../../../base/net/address.js';
import { type Hook, reachesTcp, type Service } from './hook.js';

const FILES = ['/etc/mail/sendmail.cf', '/etc/sendmail.cf'];
/** Sendmail itself is built for 10 (MAXDAEMONS). */
const MAX_DAEMONS = 100;

export interface Sendmail {
  readonly services: readonly Service[];
  /** Milters that are defined, and that no daemon asks. */
  readonly unused: readonly Hook[];
  /** Milliseconds for which a stranger waits for the greeting. */
  readonly greetPause: number;
  /** The families whose outbound address is set. */
  readonly pinned: readonly Family[];
}

/** Sendmail goes by the first letter of a field's name. */
const field = (line: string, letter: string): string | undefined =>
  new RegExp(`(?:^|,)\\s*${letter}\\w*\\s*=([^,]*)`).exec(line)?.[1]?.trim();

const nameOf = (line: string): string | undefined => /^X([^,\s]+)/.exec(line)?.[1];
const linesOf = (text: string): string[] => text.replace(/\n[ \t]+/g, ' ').split('\n');
const option = (lines: readonly string[], name: string): string[] =>
  lines.flatMap((line) => new RegExp(`^O\\s+${name}\\s*=(.*)`, 'i').exec(line)?.[1] ?? []);

function hookOf(definition: string): Hook {
  const socket = field(definition, 'S') ?? '';
  const [, port, host = ''] = /^inet6?:(\d+)(?:@(.*))?$/i.exec(socket) ?? [];
  return {
    protocol: 'milter',
    place: nameOf(definition) ?? socket,
    sure: true,
    reaches: (listener) =>
      port
        ? reachesTcp(host, port, listener)
        : listener.kind === 'unix' && listener.path === socket.replace(/^(unix|local):/i, ''),
    mendToFailOpen: /[RT4]/.test(field(definition, 'F') ?? '')
      ? 'Remove F= from its INPUT_MAIL_FILTER line, rebuild sendmail.cf, and restart Sendmail.'
      : undefined,
  };
}

function daemonsOf(lines: readonly string[]): { port: string; filters: string[] }[] {
  const daemons = option(lines, 'DaemonPortOptions').slice(0, MAX_DAEMONS);
  const usual = option(lines, 'InputMailFilters').at(-1) ?? '';
  return (daemons.length > 0 ? daemons : ['']).map((daemon) => ({
    port: (field(daemon, 'P') ?? 'smtp').replace(/^smtp$/, '25'),
    filters: (field(daemon, 'I') ?? usual).split(/[\s,;]+/),
  }));
}

export function parseSendmail(text: string, port: number): Service[] {
  const lines = linesOf(text);
  const defined = new Map(lines.filter(nameOf).map((line) => [nameOf(line), line]));
  return daemonsOf(lines)
    .filter((daemon) => daemon.port === String(port))
    .map(({ filters }) => ({
      name: 'Sendmail',
      hooks: [...new Set(filters)].flatMap((name) => defined.get(name) ?? []).map(hookOf),
      mendToWire:
        'Paste sendmail/mxfallback.mc into sendmail.mc, with the address of [milter], rebuild sendmail.cf, and restart Sendmail.',
    }));
}

export function readSendmail(port: number): Sendmail {
  const file = FILES.find((each) => existsSync(each));
  if (!file) throw new Error('there is no sendmail.cf');
  return sendmailIn(readText(file), file, port);
}

export function sendmailIn(text: string, file: string, port: number): Sendmail {
  const services = parseSendmail(text, port);
  if (services.length === 0) throw new Error(`${file} has no daemon on port ${port}`);
  const lines = linesOf(text);
  const used = new Set(daemonsOf(lines).flatMap(({ filters }) => filters));
  const pause = /^Sgreet_pause\n(?:[^S\n].*\n|\n)*?R.*\t\$# *(\d+)/m.exec(text)?.[1];
  return {
    services,
    unused: lines.filter((line) => nameOf(line) && !used.has(nameOf(line)!)).map(hookOf),
    greetPause: Number(pause ?? 0),
    pinned: option(lines, 'ClientPortOptions')
      .filter((each) => !['0.0.0.0', '::', undefined].includes(field(each, 'A')))
      .map((each) => (field(each, 'F')?.toLowerCase() === 'inet6' ? 6 : 4)),
  };
}
