/** An operator's regular expressions. They run in linear time, whatever a sender feeds them. */
import { createRequire } from 'node:module';
import type { RE2JS } from 're2js';
import { messageOf, quote } from './errors.js';

/** Ignores letter case. Throws an Error that says what is wrong. */
export function compileRegexp(source: string): RE2JS {
  // Most sites have no regular expression, and need not load the engine.
  const engine = (createRequire(import.meta.url)('re2js') as { RE2JS: typeof RE2JS }).RE2JS;
  try {
    return engine.compile(source, engine.CASE_INSENSITIVE);
  } catch (error) {
    const advice = 'Write it in RE2 syntax, which has no look-around or back-references.';
    throw new Error(`${quote(`/${source}/`)} cannot be used: ${quote(messageOf(error))}. ${advice}`, {
      cause: error,
    });
  }
}
