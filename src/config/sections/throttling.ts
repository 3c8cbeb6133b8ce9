/** `[limits]` and `[[rate]]`. */
import type { z } from 'zod';
import { formatDuration } from '../../base/duration.js';
import * as field from '../fields.js';
import { actionKey, INBOUND, stageKeys, type StageRules } from './stage.js';

/** A session remembers this many recipients of a message, and we this many domains of a session. */
const MAX_LIMIT = 10_000;
const MAX_RULES = 100;

const SUBJECTS = [
  'client',
  'network',
  'sender',
  'sender_domain',
  'recipient',
  'recipient_domain',
  'login',
  'site',
] as const;
export type Subject = (typeof SUBJECTS)[number];

export interface Limits extends StageRules {
  readonly recipients_per_message?: number;
  readonly messages_per_session?: number;
  readonly recipient_domains_per_session?: number;
}

export interface RateRule extends StageRules {
  readonly name: string;
  readonly by: Subject;
  readonly count: 'messages' | 'recipients';
  readonly limit: number;
  readonly per: number;
  /** In lower case. */
  readonly exempt_logins: readonly string[];
}

const limit = field.integer(1, MAX_LIMIT).optional();

const limits = field.table({
  recipients_per_message: limit.describe('Recipients of one message (RCPTMAX). Absent: no limit.'),
  messages_per_session: limit.describe('Messages in one session (MAILMAX). Absent: no limit.'),
  recipient_domains_per_session: limit.describe(
    'Different recipient domains in one session (RCPTDOMAINMAX). Absent: no limit.',
  ),
  action: actionKey(),
  ...stageKeys(INBOUND),
});

/** A wildcard, or several logins in one string, would exempt nobody. */
function parseLogin(text: string): string | undefined {
  return /^[^*,;\p{Cc}]+$/u.exec(text.trim().toLowerCase())?.[0];
}

const rule = field
  .table({
    by: field
      .choice(...SUBJECTS)
      .describe(
        'What has a counter: each `client`, `network`, `sender`, `sender_domain`, `recipient`, `recipient_domain` or `login`, or the whole `site`.',
      ),
    count: field.choice('messages', 'recipients').prefault('messages').describe('What is counted.'),
    limit: field.integer(1, 1_000_000_000).describe('How many are admitted in one window.'),
    per: field.duration().describe('The length of the window, which opens with the first one counted.'),
    name: field
      .parsed(
        (text) => /^[\w.-]{1,64}$/.exec(text.trim().toLowerCase())?.[0],
        'a name for a rule. Use up to 64 letters, digits, dots, hyphens and underscores.',
      )
      .optional()
      .describe('For the log. By default made of `by`, `count` and `per`, like `client-messages-1h`.'),
    action: actionKey(),
    ...stageKeys(INBOUND),
    exempt_logins: field
      .list(field.parsed(parseLogin, 'a login. Write it as the MTA logs it, each in its own quotes.'))
      .default([])
      .describe('Logins whose mail this rule neither counts nor holds up.'),
    verdicts: stageKeys([]).verdicts.describe(
      'The results or reasons to which the rule applies. Empty: all inbound mail, or for `login`, `authenticated`.',
    ),
  })
  .transform((written): RateRule => {
    const { by, count, per, name = `${by}-${count}-${formatDuration(per)}`, verdicts } = written;
    const usual = by === 'login' ? (['authenticated'] as const) : INBOUND;
    return { ...written, name, verdicts: verdicts.length > 0 ? verdicts : usual };
  });

const rules = field
  .list(rule)
  .refine(({ length }) => length <= MAX_RULES, { error: `has more than ${MAX_RULES} rules. Remove some.` })
  .superRefine((all, context) => {
    all.forEach(({ name }, index) => {
      const first = all.findIndex((other) => other.name === name);
      const message = `is called "${name}" like rate[${first}], so they would share counters. Give it its own name.`;
      if (first < index) context.addIssue({ code: 'custom', path: [index], message });
    });
  });

export const throttlingSections: {
  limits: z.ZodType<Limits | undefined>;
  rate: z.ZodType<RateRule[]>;
} = {
  limits: limits.optional().describe('Limits within one SMTP session. Absent: off.'),
  rate: rules.default([]).describe('Limits over time. Mail must be within every rule that applies to it.'),
};
