/** A recipe says how to get the previous instance of a message from this one (section 5 of the draft). */
import { isUtf8 } from 'node:buffer';
import { isSigned } from './header.js';
import type { Step } from './steps.js';
import { Malformed, parseBase64 } from './tags.js';

export interface Recipe {
  readonly header: ReadonlyMap<string, readonly Step[]>;
  /** Absent if the body is unchanged, and null if the previous one is lost. */
  readonly body?: readonly Step[] | null;
  /** It has a key that the draft leaves to later ones. */
  readonly extended: boolean;
}

function invalid(): never {
  throw new Malformed('recipe is invalid');
}

function entriesOf(value: unknown): [string, unknown][] {
  return typeof value === 'object' && value && !Array.isArray(value) ? Object.entries(value) : invalid();
}

function listOf(value: unknown): unknown[] {
  return Array.isArray(value) ? value : invalid();
}

/** JSON.parse keeps the last of two equal keys, where another verifier may keep the first. */
function parseJson(bytes: Buffer): unknown {
  const text = bytes.toString();
  let [kept, written] = [-1, 0];
  try {
    const parsed: unknown = JSON.parse(text, function (this: unknown, _, value: unknown) {
      if (!Array.isArray(this)) kept++;
      return value;
    });
    for (const [, colon] of text.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"\s*(:?)/g)) if (colon) written++;
    if (isUtf8(bytes) && kept === written) return parsed;
  } catch {
    // Reported below.
  }
  throw new Malformed('contains invalid JSON');
}

function parseLine(kind: 'd' | 'u', text: unknown): string {
  if (typeof text !== 'string' || /\p{Cs}/u.test(text)) return invalid();
  const line = (kind === 'u' ? parseBase64(text) : Buffer.from(text)).toString('latin1');
  return /[\r\n]/.test(line) ? invalid() : line;
}

function parseSteps(value: unknown): Step[] {
  let copied = 0;
  return listOf(value).map((step) => {
    const [[kind, argument] = invalid(), other] = entriesOf(step);
    const items = listOf(argument);
    if (other || items.length === 0) return invalid();
    if (kind === 'd' || kind === 'u') return { lines: items.map((text) => parseLine(kind, text)) };
    if (kind !== 'c' || items.length !== 2 || !items.every(Number.isSafeInteger)) return invalid();
    const [first, last] = items as [number, number];
    if (first <= copied || last < first) return invalid();
    copied = last;
    return { first, last };
  });
}

export function parseRecipe(bytes: Buffer): Recipe {
  const keys = new Map(entriesOf(parseJson(bytes)));
  const [h, b] = [keys.get('h'), keys.get('b')];
  const fields = h === undefined ? [] : entriesOf(h);
  if (fields.length === 0 && (h !== undefined || b === undefined)) invalid();
  if (fields.some(([name]) => !/^[!-9;-@[-~]+$/.test(name) || !isSigned(name))) invalid();
  return {
    header: new Map(fields.map(([name, steps]) => [name, parseSteps(steps)])),
    body: b === undefined || b === null ? b : parseSteps(b),
    extended: [...keys.keys()].some((key) => key !== 'h' && key !== 'b'),
  };
}
