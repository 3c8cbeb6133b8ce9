/**
 * The kinds of value that the configuration is made of. Each error says what to write instead, and the
 * `kind` in a schema's metadata names it in the configuration reference.
 */
import { z } from 'zod';
import { parseAddress } from '../base/net/address.js';
import type { HostPort } from '../base/net/host-port.js';
import { parseName } from '../base/net/name.js';
import { parseCidr } from '../base/net/ranges.js';
import { formatDuration, parseDuration } from '../base/duration.js';

/** A string, read by `parse`; `wanted` completes the sentence "… is not". */
export function parsed<T>(parse: (text: string) => T | undefined, wanted: string): z.ZodType<T, string> {
  return z
    .string()
    .transform((text, context) => {
      const value = parse(text);
      if (value !== undefined) return value;
      context.addIssue({ code: 'custom', message: `${JSON.stringify(text)} is not ${wanted}` });
      return z.NEVER;
    })
    .meta({ kind: wanted.split('. ')[0] });
}

export function choice<const T extends string>(...words: readonly T[]): z.ZodType<T, string> {
  const listed = words.map((word) => `"${word}"`).join(', ');
  return parsed(
    (text) => words.find((word) => word === text.trim().toLowerCase()),
    `known. Use one of ${listed}.`,
  ).meta({ enum: words });
}

/** A duration in milliseconds. A bare number counts seconds. */
export function duration(least = 1000, most = 3650 * 86_400_000): z.ZodType<number, string | number> {
  const wanted = `a duration from ${formatDuration(least)} to ${formatDuration(most)}`;
  return z
    .union([z.string(), z.number()], { error: `must be ${wanted}, such as "10s" or "1h30m".` })
    .transform((input, context) => {
      const value = parseDuration(String(input));
      if (value !== undefined && value >= least && value <= most) return value;
      const message = `${JSON.stringify(input)} is not ${wanted}. Write it like "10s", "15m" or "1h30m".`;
      context.addIssue({ code: 'custom', message });
      return z.NEVER;
    })
    .meta({ kind: wanted });
}

export function integer(least: number, most: number): z.ZodInt {
  const error = `must be a whole number from ${least} to ${most}, without quotes.`;
  return z.int({ error }).min(least, { error }).max(most, { error });
}

export const text = z.string().trim().min(1, { error: 'is empty. Give a value, or remove the key.' });
export const flag = z.boolean();
export const name = parsed(parseName, 'a domain name. Write it like "mx1.example.test".');
export const cidr = parsed(parseCidr, 'an address or a CIDR. Write it like "192.0.2.0/24".');
export const address = parsed((input) => {
  const value = parseAddress(input);
  return value?.text === '0.0.0.0' || value?.text === '::' ? undefined : value;
}, 'the IP address of a host. Write it like "192.0.2.10" or "2001:db8::10".');

/** Reads `ADDRESS:PORT` or `[IPV6]:PORT`; with a default port, a bare address too. */
export function parseHostPort(input: string, defaultPort?: number): HostPort | undefined {
  const bare = parseAddress(input);
  if (bare) return defaultPort === undefined ? undefined : { host: bare.text, port: defaultPort };
  const [, host = '', digits] = /^(\[.*\]|[^:]*):(\d{1,5})$/.exec(input.trim()) ?? [];
  const ip = parseAddress(host.toLowerCase() === 'localhost' ? '127.0.0.1' : host);
  const port = Number(digits);
  return ip && port >= 1 && port <= 65_535 ? { host: ip.text, port } : undefined;
}

/** One value may stand for a list of one. */
export function list<T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> {
  return z.preprocess(
    (input) => (input === undefined || Array.isArray(input) ? input : [input]),
    z.array(item),
  );
}

export function filledList<T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> {
  return list(item).refine((items) => items.length > 0, { error: 'is empty. List at least one.' });
}

/** A table whose keys may be in any letter case, and are all known. */
export function table<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  return z.preprocess((input, context) => {
    if (typeof input !== 'object' || input === null || Array.isArray(input)) return input;
    const entries = new Map<string, unknown>();
    for (const [written, value] of Object.entries(input)) {
      const key = written.trim().toLowerCase();
      const message = 'is given twice, in different letter case. Remove one.';
      if (entries.has(key)) context.addIssue({ code: 'custom', path: [key], message });
      entries.set(key, value);
    }
    return Object.fromEntries(entries);
  }, z.strictObject(shape));
}
