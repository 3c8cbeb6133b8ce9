/** The `[headers]` section. */
import * as field from '../fields.js';
import { actionKey, INBOUND, stageKeys } from './stage.js';

export const headersSchema = field.table({
  enabled: field.flag.default(true).describe('Set it to false to switch the check off.'),
  action: actionKey('tag'),
  ...stageKeys(INBOUND),
});
