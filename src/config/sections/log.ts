/** `[log]`. */
import type { z } from 'zod';
import * as field from '../fields.js';
import type { HostPort } from '../../base/net/host-port.js';

/** The numbers of RFC 5424 6.2.1. */
export const FACILITIES = {
  mail: 2,
  daemon: 3,
  local0: 16,
  local1: 17,
  local2: 18,
  local3: 19,
  local4: 20,
  local5: 21,
  local6: 22,
  local7: 23,
} as const;

function parseSyslog(text: string): HostPort | { path: string } | undefined {
  const path = /^(?:unix:)?(\/.{0,100})$/i.exec(text.trim())?.[1];
  return path ? { path } : field.parseHostPort(text, 514);
}

export const logSchema = field.table({
  level: field.choice('error', 'warn', 'info', 'debug').prefault('info').describe('The least level logged.'),
  format: field
    .choice('text', 'json', 'syslog')
    .prefault('text')
    .describe('`text` and `json` go to standard output, one line for each event.'),
  syslog: field
    .parsed(parseSyslog, 'a place for syslog. Write it like "/dev/log" or "192.0.2.5:514".')
    .prefault('/dev/log')
    .describe('For the format `syslog`: a Unix datagram socket, or `ADDRESS:PORT` for UDP.'),
  facility: field
    .choice(...(Object.keys(FACILITIES) as (keyof typeof FACILITIES)[]))
    .prefault('mail')
    .describe('The syslog facility.'),
  refusals_per_second: field
    .integer(1, 1_000_000)
    .default(100)
    .describe('Refusals past this rate are counted instead of logged.'),
});

export type LogSettings = z.output<typeof logSchema>;
