import type { z } from 'zod';
import * as field from '../fields.js';
import { actionKey, INBOUND, stageKeys, type StageRules } from './stage.js';

export interface AccessSettings extends StageRules {
  readonly rules?: string;
  readonly personal?: string;
}

export function accessSections(path: z.ZodType<string>): {
  access: z.ZodOptional<z.ZodType<AccessSettings>>;
} {
  return {
    access: field
      .table({
        rules: path.optional().describe("The file of the site's rules. The first match wins."),
        personal: path
          .optional()
          .describe("A directory of rule files, each named by a recipient. They come ahead of the site's."),
        action: actionKey().describe(
          'For a `refuse` with neither `4xx` nor `5xx`: `log`, `tag`, `greylist`, `defer` (4xx) or `reject` (5xx).',
        ),
        ...stageKeys(INBOUND),
      })
      .refine(({ rules, personal }) => rules !== undefined || personal !== undefined, {
        error: 'names no rules. Add rules = "FILE", or remove the section.',
      })
      .optional()
      .describe('Rules that accept or refuse by client, HELO, sender or recipient. Absent: off.'),
  };
}
