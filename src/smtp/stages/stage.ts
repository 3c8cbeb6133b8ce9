/** A stage looks at a session and reports a finding. Its rules, not the stage, say what is done about it. */
import type { Eventually } from '../../base/eventually.js';
import type { Verdict } from '../../base/verdict.js';
import type { Action, StageRules } from '../../config/sections/stage.js';
import type { Peer } from '../types.js';

export type { Action, StageRules };

export type { Eventually };

/** The same object for the whole of a message, so a stage may key a WeakMap on it. */
export interface Message {
  /** Counts the messages of the session from 1. */
  readonly number: number;
  /** Empty for the null sender. */
  readonly sender: string;
  /** Those that we have let through so far. */
  readonly recipients: readonly string[];
  /** The sender's domain, once a stage has found that its SPF record covers the client. */
  spfDomain?: string;
  /** A stage might have exempted it, had a lookup not failed. */
  mayBeExempt?: boolean;
  /** With `[evidence]`: what DNS says of the sender, as the header shows it. */
  readonly evidence?: string;
  /** That is enough to spare it the greylist, unless a stage asks for one. */
  readonly vouched?: boolean;
  /** The domain of the client's name, where its hosts count as one sender. */
  readonly hostDomain?: string;
  /** The findings whose action is `greylist`, by recipient. */
  readonly suspicions?: ReadonlyMap<string, Objection>;
}

/** The same object for the whole of a session. */
export interface SessionView {
  readonly id: string;
  readonly peer: Peer;
  readonly verdict: Verdict;
  /** The name under which we sign our headers. */
  readonly host: string;
  readonly helo: string;
  /** Empty unless the client has logged in. */
  readonly login: string;
  readonly message: Message;
}

export interface Objection {
  readonly kind: 'objection';
  /** A stable word, for logs and as the tag: lower-case letters, digits and hyphens. */
  readonly reason: string;
  /** For the sender. */
  readonly text: string;
  /** For the log only, such as the rule that matched. */
  readonly detail?: string;
  /** The enhanced status code without its class. Default: `7.1`. */
  readonly status?: string;
  /** The reply code of a deferral. Default: 450. */
  readonly deferCode?: 421 | 450 | 451 | 452;
  /** In place of the stage's action, where the configuration has one for this finding. */
  readonly action?: Action;
  /** It rests on something that may have failed, so `reject` becomes `defer`. Default: `mayBeExempt`. */
  readonly uncertain?: boolean;
  /** At the end of a message: an exempt recipient does not spare it, since any sender can add one. */
  readonly despiteExemption?: boolean;
}

export type Finding =
  | Objection
  /** No later stage looks at this recipient, and none refuses the message. */
  | { readonly kind: 'exempt' }
  /** A lookup that might have exempted the message failed. Sets `message.mayBeExempt`. */
  | { readonly kind: 'may-be-exempt' }
  /** The SPF record of the sender's domain covers the client. Sets `message.spfDomain`. */
  | { readonly kind: 'spf-domain'; readonly domain: string }
  /** Sets `message.evidence`, `message.vouched` and `message.hostDomain`. */
  | {
      readonly kind: 'evidence';
      readonly evidence: string;
      readonly vouched?: boolean;
      readonly domain?: string;
    }
  /** The stage could not judge. That is logged, and the mail goes on. */
  | { readonly kind: 'fault'; readonly of: 'dns' | 'store'; readonly error: string };

export type Findings = Finding | readonly Finding[] | undefined;
export type Check = Eventually<Findings>;

export interface HeaderField {
  readonly name: string;
  readonly value: string;
  /** The whole field with its CRLF. */
  readonly raw: Buffer;
}

/** Edits count if they are made before `end` has finished or missed its deadline. */
export interface HeaderEditor {
  /** At the top, below `X-MXFallback`. */
  add(name: string, value: string): void;
  /** `occurrence` counts from 1 among the inbound headers of that name. */
  remove(name: string, occurrence: number): void;
}

/** Reads one message as it streams past. A reader that throws or stalls gets only `abort` after that. */
export interface ContentReader {
  header?(field: HeaderField): void;
  /** No more is read from the MTA until a returned promise settles. */
  body?(chunk: Buffer): Eventually<void>;
  end(editor: HeaderEditor): Check;
  /** In place of `end`. */
  abort?(): void;
}

export interface Stage {
  readonly name: string;
  readonly rules: StageRules;
  /** An earlier stage is waiting for DNS: start the lookups that `recipient` will need, so that they overlap. */
  prepare?(session: SessionView): void;
  /** At RCPT. */
  recipient?(session: SessionView, recipient: string): Check;
  /** A later stage has refused the recipient that this one was just asked about. */
  withdraw?(session: SessionView, recipient: string): void;
  /** At DATA, before any content. */
  data?(session: SessionView): Check;
  /** Through the milter only. */
  content?(session: SessionView): ContentReader;
  /** Through the policy service only. */
  etrn?(session: SessionView, domain: string): Check;
}
