/**
 * Whose message this is, for DMARC. Only a From that reads as one domain's can pass. Any other answers to
 * the policy of every domain that a mail client might show, since each repairs such a field in its own way.
 */
import { parseName } from '../../../base/net/name.js';
import { type Mailbox, mailboxesOf, parseAddressList } from '../../../protocols/message/addresses.js';
import {
  decodeWords,
  hasEncodedWord,
  hidesDelimiter,
  wordsWithAt,
} from '../../../protocols/message/encoded-words.js';
import { commentEnd } from '../../../protocols/message/tokens.js';
import type { HeaderField } from '../stage.js';
import { MAX_FROM_BYTES } from './header-block.js';

/** Each costs a tree walk. */
export const MAX_AUTHOR_DOMAINS = 8;
/** In text that we search for domains. Each costs a pass over it. */
const MAX_AT_SIGNS = 32;
const MAX_NAME_CHARACTERS = 255;

export interface Authors {
  /** Those whose policy applies. Unless there is a `doubt` it is exactly one. */
  readonly domains: readonly string[];
  /** Why the message cannot pass. */
  readonly doubt?: string;
  /** The first domain is the author's, and the doubt is only about a display name. */
  readonly sloppy?: boolean;
  /** A limit of ours may have kept a domain out. */
  readonly incomplete?: boolean;
}

/** What follows an `@`, with a space for each comment. */
function withoutComments(text: string): string {
  let bare = '';
  for (let at = 0; at < text.length;) {
    const end = text[at] === '(' ? (commentEnd(text, at, Infinity) ?? text.length) : undefined;
    bare += end ? ' ' : text[at];
    at = end ?? at + 1;
  }
  return bare;
}

/** The domain after an `@`: up to the first odd character, or read across spaces, comments and quotes. */
function readingsOf(rest: string): string[] {
  const spaced = withoutComments(rest)
    .replace(/["\\[\]\p{Cf}]/gu, '')
    .replace(/[\s\p{Cc}]+/gu, ' ')
    .trim();
  return [rest, spaced, spaced.replace(/ ?\. ?/g, '.'), spaced.replaceAll(' ', '')].flatMap((text) =>
    [/^[a-z\d.-]*/i, /^[\p{L}\p{M}\p{N}_.-]*/u].flatMap((pattern) => {
      const [found = ''] = pattern.exec(text.slice(0, MAX_NAME_CHARACTERS)) ?? [];
      const name = parseName(found.replace(/\.+/g, '.').replace(/^\.|[.-]+$/g, ''));
      return name?.includes('.') ? [name] : [];
    }),
  );
}

function shownIn(written: string): Authors {
  const domains: string[] = [];
  let incomplete = false;
  for (const text of new Set(
    [written, decodeWords(written)].map((each) => each.replace(/[＠﹫]/g, '@').replace(/[。．｡]/g, '.')),
  )) {
    const signs = [...text.matchAll(/@/g)];
    incomplete ||= signs.length > MAX_AT_SIGNS;
    for (const { index } of signs.slice(0, MAX_AT_SIGNS)) domains.push(...readingsOf(text.slice(index + 1)));
  }
  return { domains, incomplete };
}

/** False for `kim@example.org <kim@example.org>`, whose domain is the same to every reader. */
function nameMisleads({ name, addressInName, domain }: Mailbox): boolean {
  const inName = name.slice(name.indexOf('@') + 1).replace(/ ?\. ?/g, '.');
  return addressInName && parseName(inName) !== parseName(domain);
}

function readField(value: string): Authors {
  const list = parseAddressList(value);
  const mailboxes = list.kind === 'read' ? mailboxesOf(list.addresses) : [];
  const domains = mailboxes.flatMap(({ domain }) => parseName(domain) ?? []);
  // RFC 2047 5 allows no encoded word in an address, but some clients decode one there.
  const encoded = hidesDelimiter(value) || mailboxes.some(({ local }) => hasEncodedWord(local));
  if (domains.length === 0 || domains.length < mailboxes.length || encoded) {
    const shown = shownIn(value);
    return { ...shown, doubt: shown.domains.length > 0 ? 'From cannot be read' : 'no author domain' };
  }
  const names = mailboxes.filter(nameMisleads).map(({ name }) => name);
  // Where a name is no phrase, Python decodes its words and looks for an address in the result.
  if (list.kind === 'read' && list.form === 'tolerated') names.push(...wordsWithAt(value));
  const shown = shownIn(names.join(','));
  const all = { ...shown, domains: [...domains, ...shown.domains] };
  if (new Set(domains).size > 1) return { ...all, doubt: 'several author domains' };
  return names.length > 0 ? { ...all, doubt: 'another address in the display name', sloppy: true } : all;
}

/** Keeps the From fields of one message apart, so that padding the header does not get round DMARC. */
export class FromFields {
  private readonly values: string[] = [];
  private bytes = 0;

  add({ name, raw }: HeaderField): void {
    if (name.trim().toLowerCase() !== 'from') return;
    const room = MAX_FROM_BYTES - this.bytes;
    if (room > 0) this.values.push(raw.toString('utf8', raw.indexOf(':') + 1, room));
    this.bytes += raw.length;
  }

  authors(): Authors {
    const fields = this.values.map(readField);
    const all = [...new Set(fields.flatMap(({ domains }) => domains))];
    const domains = all.slice(0, MAX_AUTHOR_DOMAINS);
    if (this.bytes > MAX_FROM_BYTES) return { domains, doubt: 'From is too large', incomplete: true };
    if (all.length > domains.length || fields.some(({ incomplete }) => incomplete))
      return { domains, doubt: 'too many author domains', incomplete: true };
    if (fields.length > 1) return { domains, doubt: 'several From fields' };
    return { ...(fields[0] ?? { doubt: 'no author domain' }), domains };
  }
}
