/**
 * Removes inbound Authentication-Results headers that bear our name (RFC 8601 5). It is a stage of its own,
 * which never waits and covers every verdict, so that nothing which befalls verification lets one through.
 */
import { parseName } from '../../../base/net/name.js';
import type { Stage } from '../stage.js';
import { RESULTS_HEADER } from './results-header.js';
import { INBOUND } from '../../../config/sections/stage.js';

export const MAX_FORGED = 1000;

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
      const forged: number[] = [];
      let [seen, tooMany] = [0, false];
      return {
        header(field) {
          if (field.name.trim().toLowerCase() !== RESULTS_HEADER.toLowerCase()) return;
          seen++;
          if (tooMany || !bearsName(field.value, host)) return;
          if (forged.length < MAX_FORGED) forged.push(seen);
          else tooMany = true;
        },
        end(editor) {
          for (const occurrence of forged) editor.remove(RESULTS_HEADER, occurrence);
          if (forged.length === 0) return undefined;
          const text = `Too many ${RESULTS_HEADER} headers bear our name`;
          return tooMany
            ? { kind: 'objection', reason: 'too-many', text, action: 'defer' }
            : { kind: 'objection', reason: 'removed', text: '', detail: `${forged.length} under our name` };
        },
      };
    },
  };
}
