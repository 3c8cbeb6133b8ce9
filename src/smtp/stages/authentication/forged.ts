/**
 * Removes inbound Authentication-Results headers that bear our name (RFC 8601 5), and the BIMI headers that
 * only a receiver may write. It is a stage of its own, which never waits and covers every verdict, so that
 * nothing which befalls verification lets one through.
 */
import { parseName } from '../../../base/net/name.js';
import type { Objection, Stage } from '../stage.js';
import { RESULTS_HEADER } from './results-header.js';
import { INBOUND } from '../../../config/sections/stage.js';

/** Postfix searches the header anew for each field that it deletes. */
export const MAX_FORGED = 1000;

const WATCHED = new Map(
  [RESULTS_HEADER, 'BIMI-Location', 'BIMI-Indicator', 'BIMI-Logo-Preference'].map((name) => [
    name.toLowerCase(),
    name,
  ]),
);

export function tooManyForged(name: string): Objection {
  const text = `Too many ${name} headers`;
  return { kind: 'objection', reason: 'too-many', text, action: 'defer', despiteExemption: true };
}

/** What stands before the first semicolon, with a space for each comment and without quoting. */
function identifierText(value: string): string {
  let [text, depth, quoted, escaped] = ['', 0, false, false];
  for (const char of value) {
    if (escaped || char === '\\') {
      if (escaped && depth === 0) text += char;
      escaped = !escaped;
    } else if (char === '(' && !quoted) depth++;
    else if (depth > 0) text += char === ')' && --depth === 0 ? ' ' : '';
    else if (char === '"') quoted = !quoted;
    else if (char === ';') break;
    else text += char;
  }
  return text.replace(/[\s\p{C}]+/gu, ' ').trim();
}

/** Whether a reader, strict or lax, could take the header for one of `host`'s. */
export function bearsName(value: string, host: string): boolean {
  const text = identifierText(value);
  // Encoded words are not allowed here, but some readers decode every header.
  if (/=\?\S*\?[bq]\?/i.test(text.slice(0, 1000))) return true;
  // There is no identifier, perhaps because a comment never ends.
  if (text === '') return value.toLowerCase().includes(host);
  const joined = text.replace(/ \d+$/, '').replaceAll(' ', '');
  // Some filters put a queue id after a slash.
  return [text, joined].some((form) => parseName(/^[^ /,:=)]{0,1000}/.exec(form)?.[0] ?? '') === host);
}

export function forgedResultsStage(deadline: number): Stage {
  return {
    name: 'forged-results',
    rules: {
      action: 'log',
      deadline,
      verdicts: [...INBOUND, 'local', 'authenticated'],
      exempt_recipients: [],
    },
    content({ host }) {
      const forged: [name: string, occurrence: number][] = [];
      const seen = new Map<string, number>();
      let tooMany: string | undefined;
      return {
        header(field) {
          const name = WATCHED.get(field.name.trim().toLowerCase());
          if (!name || tooMany) return;
          const occurrence = (seen.get(name) ?? 0) + 1;
          seen.set(name, occurrence);
          if (name === RESULTS_HEADER && !bearsName(field.value, host)) return;
          if (forged.length < MAX_FORGED) forged.push([name, occurrence]);
          else tooMany = name;
        },
        end(editor) {
          for (const [name, occurrence] of forged) editor.remove(name, occurrence);
          if (tooMany) return tooManyForged(tooMany);
          if (forged.length === 0) return undefined;
          const names = [...new Set(forged.map(([name]) => name))].join(', ');
          return { kind: 'objection', reason: 'removed', text: '', detail: `${forged.length} of ${names}` };
        },
      };
    },
  };
}
