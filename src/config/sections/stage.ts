/** The keys that every stage's section has. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { type Reason, type Result, RESULT_OF } from '../../base/verdict.js';
import { formatMailbox, parseMailbox } from '../../base/net/mailbox.js';
import { parseName } from '../../base/net/name.js';

export const ACTIONS = ['log', 'tag', 'greylist', 'defer', 'reject'] as const;
export type Action = (typeof ACTIONS)[number];

export interface StageRules {
  readonly action: Action;
  /** Milliseconds from the MTA's question, after which the stage has found nothing. */
  readonly deadline: number;
  /** `local` and `authenticated` must be named: `none` does not cover them. */
  readonly verdicts: readonly (Result | Reason)[];
  /** Addresses, `user@` in any domain, and domains with their subdomains. */
  readonly exempt_recipients: readonly string[];
}

type Verdicts = StageRules['verdicts'];

const WORDS = [...new Set([...Object.values(RESULT_OF), ...Object.keys(RESULT_OF)])] as Verdicts;

/** Mail from outside: all but `local` and `authenticated`. */
export const INBOUND: Verdicts = ['pass', 'neutral', 'fail', 'none', 'temperror'];

export const delimiterKey = field.parsed(
  (text) => /^[!#$%&'*+/=?^_`{|}~.-]{0,20}$/.exec(text.trim())?.[0],
  'a delimiter. Write its characters like "+" or "+-", or "" for none.',
);

export function actionKey(standard: Action = 'defer'): z.ZodType<Action> {
  return field
    .choice(...ACTIONS)
    .prefault(standard)
    .describe(
      'What a finding leads to: `log`, `tag`, `greylist` (one wait), `defer` (4xx) or `reject` (5xx).',
    );
}

function parseExemption(input: string): string | undefined {
  const text = input.trim().replace(/^\*?@/, '');
  // A lone word such as `postmaster` is meant as a user, and as a domain would exempt nobody.
  if (!text.includes('@')) return /[.@]/.test(input) ? parseName(text) : undefined;
  // Nor would a wildcard, or several addresses in one string.
  if (!/^(?:"[^"]+"|[^\s"*@<>(),;:]+)@[^@]*$/.test(text)) return undefined;
  const mailbox = parseMailbox(text);
  if (/@\*?$/.test(text)) return `${mailbox.local}@`;
  return parseName(mailbox.domain) && formatMailbox(mailbox);
}

export function stageKeys(verdicts: Verdicts): {
  [Key in keyof Omit<StageRules, 'action'>]: z.ZodType<StageRules[Key]>;
} {
  return {
    verdicts: field
      .list(field.choice(...WORDS))
      .default([...verdicts])
      .describe('The results or reasons to which the stage applies.'),
    exempt_recipients: field
      .list(
        field.parsed(
          parseExemption,
          'a recipient. Write "user@example.test", "user@" or "example.test", each in its own quotes.',
        ),
      )
      .default([])
      .describe('Addresses, `user@` in any domain, and domains with their subdomains.'),
    // The MTA snippets wait 10 s for an answer.
    deadline: field
      .duration(100, 8000)
      .prefault('3s')
      .describe('After this the stage has found nothing, and the mail goes on.'),
  };
}
