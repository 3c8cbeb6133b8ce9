/** The `[journal]` section. */
import * as field from '../fields.js';

export const journalSchema = field.table({
  megabytes: field.integer(0, 1_000_000).default(512).describe('The most that it holds. 0 switches it off.'),
  keep: field.duration().prefault('30d').describe('Older entries are deleted, a day at a time.'),
});
