/** The `[greylist]` section. */
import * as field from '../fields.js';
import { stageKeys } from './stage.js';

export const greylistSchema = field.table({
  enabled: field.flag.default(true).describe('Set it to false to switch greylisting off.'),
  delay: field
    .duration()
    .optional()
    .describe('How long a new envelope is held. Default: `gate.rescue_after`.'),
  retry_window: field.duration().prefault('3d').describe('How long the retry may take to come.'),
  remember: field.duration().prefault('35d').describe('How long an envelope that has passed stays free.'),
  // A forger can cause `overflow`, and must not switch the checks off that way.
  ...stageKeys(['retry', 'overflow']),
});
