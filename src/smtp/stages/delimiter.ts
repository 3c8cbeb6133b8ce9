/** The site's recipient delimiter, which every stage goes by. */
import type { WatchingStage } from './services.js';

export const DEFAULT_DELIMITER = '+';
/** Postfix never splits these (split_addr.c), and with `-` not the names of a list's owner and robot. */
const WHOLE = /^(postmaster|mailer-daemon|double-bounce)$/;
const LIST_ROLE = /^owner-|.-request$/;

export interface DelimiterSettings {
  readonly recipient_delimiter?: string | undefined;
  readonly local_sender?: { readonly delimiter?: string | undefined } | undefined;
}

/** A site that has named its delimiter for `[local_sender]` alone gets it everywhere, beside the default. */
export function delimiterOf({ recipient_delimiter, local_sender }: DelimiterSettings): string {
  return recipient_delimiter ?? DEFAULT_DELIMITER + (local_sender?.delimiter ?? '');
}

/** A local part in lower case, up to the first of the delimiter's characters. */
export function withoutExtension(local: string, delimiter: string): string {
  let end = local.length;
  for (const sign of delimiter) if (local.includes(sign)) end = Math.min(end, local.indexOf(sign));
  if (end === 0 || end === local.length) return local;
  return WHOLE.test(local) || (delimiter.includes('-') && LIST_ROLE.test(local))
    ? local
    : local.slice(0, end);
}

export interface DelimitedStage extends WatchingStage {
  /** For `exempt_recipients`. Default: `+`. */
  readonly delimiter?: string;
}

/** The hooks are bound, because a program's own stage may be an instance of a class. */
export function delimited(stage: WatchingStage, delimiter: string): DelimitedStage {
  return {
    name: stage.name,
    rules: stage.rules,
    delimiter,
    holdsSuspects: stage.holdsSuspects,
    prepare: stage.prepare?.bind(stage),
    withdraw: stage.withdraw?.bind(stage),
    recipient: stage.recipient?.bind(stage),
    data: stage.data?.bind(stage),
    etrn: stage.etrn?.bind(stage),
    onReached: stage.onReached?.bind(stage),
    content: stage.content?.bind(stage),
  } satisfies Record<keyof DelimitedStage, unknown>;
}
