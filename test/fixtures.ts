// What tests share: a clock that they move, configurations, logs and scratch folders.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseConfig } from '../src/config/load.js';
import { formatText } from '../src/daemon/log/format.js';
import { logTo } from '../src/base/log.js';
import { parseAddress } from '../src/base/net/address.js';

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
export const SEED = { seed: 2525 };
export const ip = (text) => parseAddress(text)!;

export function testClock(start = Date.UTC(2030, 0, 1)) {
  let elapsed = 0;
  return {
    now: () => start + elapsed,
    elapsed: () => elapsed,
    pass: (milliseconds) => void (elapsed += milliseconds),
    jump: (milliseconds) => void (start += milliseconds),
  };
}

/** MX hosts from 192.0.2.10 on, and from 2001:db8::10 on if `dual`. */
export const pool = (size, dual = false) =>
  Array.from({ length: size }, (_, index) => ({
    name: `mx${index + 1}.example.test`,
    addresses: [`192.0.2.${10 + index}`, ...(dual ? [`2001:db8::${10 + index}`] : [])],
  }));

export const settings = (changes = {}) => ({
  domains: ['example.test'],
  mode: 'enforce',
  hostname: 'mx.example.test',
  mx: pool(3),
  // Looking providers up would ask the resolver of the machine that runs the tests.
  allowlist: { providers: [] },
  ...changes,
  gate: { backend: 'smtp', ...changes.gate },
});

export const testConfig = (changes = {}, file?) => parseConfig(settings(changes), file);

export function testLog() {
  const lines = [];
  return {
    ...logTo((level, message, fields) => lines.push(`${level} ${formatText(message, fields)}`)),
    lines,
  };
}

const folders = [];
process.on('exit', () => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export function scratch() {
  folders.push(mkdtempSync(join(tmpdir(), 'mxfallback-')));
  return folders.at(-1);
}

/** The same text as editors and Windows save it. */
export function savedForms(text) {
  const wide = Buffer.from(text.replaceAll('\n', '\r\n'), 'utf16le');
  const marked = Buffer.concat([Buffer.of(0xff, 0xfe), wide]);
  return {
    'a BOM': Buffer.from(`\ufeff${text}`),
    CRLF: Buffer.from(text.replaceAll('\n', '\r\n')),
    'UTF-16LE': marked,
    'UTF-16BE': Buffer.from(marked).swap16(),
    'UTF-16 without a BOM': wide,
    'trailing spaces': Buffer.from(text.replaceAll('\n', ' \t\n')),
    'no final newline': Buffer.from(text.trimEnd()),
  };
}
