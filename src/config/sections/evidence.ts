/** The `[evidence]` section. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { stageKeys } from './stage.js';

export const evidenceSchema = field.table({
  lookups_per_second: field
    .integer(0, 10_000)
    .default(50)
    .describe('How many senders are looked up each second because their SYN was refused.'),
  exempt_recipients: stageKeys([]).exempt_recipients,
  deadline: field
    .duration(200, 8000)
    .prefault('4s')
    .describe('How long RCPT waits: half for the name and the DNS lists, the rest for SPF.'),
});

export type EvidenceSettings = z.output<typeof evidenceSchema>;
