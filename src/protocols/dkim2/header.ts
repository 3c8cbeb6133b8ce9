/** The header section as DKIM2 hashes it (sections 4, 5.1 and 6.2 of the draft). */
import { createHash } from 'node:crypto';
import type { Step } from './steps.js';

export const [INSTANCE, SIGNATURE] = ['message-instance', 'dkim2-signature'];

/** For the header that arrived, and for each that is rebuilt. */
export const MAX_HEADER = { bytes: 512 * 1024, fields: 2000 } as const;

const UNSIGNED = new Set([
  INSTANCE,
  SIGNATURE,
  'apparently-to',
  'arc-authentication-results',
  'arc-message-signature',
  'arc-seal',
  'authentication-results',
  'delivered-to',
  'dkim-signature',
  'dl-expansion-history',
  'original-recipient',
  'received',
  'return-path',
  'sio-label-history',
  'x400-received',
  'x400-trace',
]);

/** Canonical values by lower-case name, from the bottom of the header up. */
export type Fields = ReadonlyMap<string, readonly string[]>;

export function isSigned(name: string): boolean {
  return !UNSIGNED.has(name) && !/^(x|received)-/.test(name);
}

function canonical(value: string): string {
  return value
    .replaceAll('\r\n', '')
    .replace(/[ \t]+/g, ' ')
    .replace(/^ | $/g, '');
}

/** From lower-case names and their values, in the order of the message. */
export function signedFields(written: readonly (readonly [name: string, value: string])[]): Fields {
  const fields = new Map<string, string[]>();
  for (const [name, value] of [...written].reverse()) {
    if (!isSigned(name)) continue;
    const values = fields.get(name) ?? [];
    values.push(canonical(value));
    fields.set(name, values);
  }
  return fields;
}

export function headerHash(fields: Fields, algorithm: string): Buffer {
  const names = [...fields.keys()].sort();
  const lines = names.flatMap((name) => (fields.get(name) ?? []).map((value) => `${name}:${value}\r\n`));
  return createHash(algorithm).update(lines.join(''), 'latin1').digest();
}

/** A recipe gives a name once for any number of values, so a short one can stand for a huge header. */
function fits(fields: Fields): boolean {
  let [bytes, count] = [0, 0];
  for (const [name, values] of fields) {
    count += values.length;
    for (const value of values) bytes += name.length + value.length;
  }
  return bytes <= MAX_HEADER.bytes && count <= MAX_HEADER.fields;
}

/** Undefined if the recipe copies a field that is not there, or makes too large a header. */
export function undoHeader(fields: Fields, recipe: ReadonlyMap<string, readonly Step[]>): Fields | undefined {
  const earlier = new Map(fields);
  for (const [name, steps] of recipe) {
    const values = fields.get(name) ?? [];
    if (steps.some((step) => 'last' in step && step.last > values.length)) return undefined;
    earlier.set(
      name,
      steps.flatMap((step) =>
        'lines' in step ? step.lines.map(canonical) : values.slice(step.first - 1, step.last),
      ),
    );
  }
  return fits(earlier) ? earlier : undefined;
}
