/** What a rule is, and what it is asked. */
import type { RE2JS } from 're2js';
import type { Address } from '../../../base/net/address.js';
import type { Cidr } from '../../../base/net/ranges.js';

export const SUBJECTS = ['client', 'helo', 'sender', 'recipient'] as const;
export type Subject = (typeof SUBJECTS)[number];
export type Verb = 'accept' | 'refuse';

export const ANYTHING = '*';
export const NULL_SENDER = '<>';

export type Pattern =
  /** `name`, `.parent`, `user@domain`, `user@`, ANYTHING or NULL_SENDER. */
  | { readonly kind: 'key'; readonly key: string }
  | { readonly kind: 'block'; readonly cidr: Cidr }
  | { readonly kind: 'regexp'; readonly regexp: RE2JS };

export interface Rule {
  readonly line: number;
  readonly verb: Verb;
  readonly subject: Subject;
  readonly pattern: Pattern;
  /** Absent where the line gives no class of reply. */
  readonly action?: 'defer' | 'reject';
}

/** One subject of a session, in the form that each kind of pattern compares. */
export interface Query {
  readonly keys: readonly string[];
  readonly address?: Address;
  readonly texts: readonly string[];
}
