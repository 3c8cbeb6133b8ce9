/** Finds in the journal what a complaint names: a sender's address, a domain or a queue id. */
import { ConfigError } from '../base/errors.js';
import { formatMailbox, parseMailbox } from '../base/net/mailbox.js';
import { parseName } from '../base/net/name.js';
import type { QueuedEntry, SmtpEntry } from '../daemon/journal/entry.js';
import { readJournal } from '../daemon/journal/reader.js';
import { visible } from './visible.js';

/** Of the entries that match. */
export const LATEST = 50;
/** Postfix's short and long ones, and Sendmail's. */
const QUEUE_ID = /^[0-9a-z]{5,40}$/i;

export interface Subject {
  readonly kind: 'sender' | 'domain' | 'queue-id';
  readonly text: string;
}

/** As pasted from a header or a log, with a display name, angle brackets or a colon. */
export function readSubject(target: string): Subject {
  const text = (/<([^<>]*)>/.exec(target)?.[1] ?? target).trim().replace(/^mailto:|:$/gi, '');
  const { local, domain } = parseMailbox(text);
  if (text.lastIndexOf('@') > 0 && parseName(domain))
    return { kind: 'sender', text: formatMailbox({ local, domain }) };
  if (QUEUE_ID.test(text)) return { kind: 'queue-id', text };
  const name = parseName(text.replace(/^@/, ''));
  if (name?.includes('.')) return { kind: 'domain', text: name };
  throw new ConfigError(
    `"${visible(target)}" is not an IP address, a sender, a domain or a queue id. ` +
      'Write it like 198.51.100.7, ann@shop.test, shop.test or 4F2A61C0B3.',
  );
}

export async function latest<T>(
  entries: AsyncIterable<T>,
  wanted: (entry: T) => boolean = () => true,
): Promise<T[]> {
  const kept: T[] = [];
  for await (const entry of entries) if (wanted(entry) && kept.push(entry) > LATEST) kept.shift();
  return kept;
}

/** Postfix names a message only after its verdict, so the id belongs to the session's verdict before it. */
export async function withQueueIds(stateDir: string, entries: readonly SmtpEntry[]): Promise<SmtpEntry[]> {
  const lacking = entries.filter(({ event, queue_id }) => event === 'verdict' && !queue_id);
  const ids = new Map<SmtpEntry, string>();
  if (lacking.length === 0) return [...entries];
  for await (const queued of readJournal(stateDir, 'queued', { since: lacking[0]!.at })) {
    const verdict = lacking.find((entry) => isOf(queued, entry));
    if (verdict) ids.set(verdict, queued.queue_id);
  }
  return entries.map((entry) => (ids.has(entry) ? { ...entry, queue_id: ids.get(entry) } : entry));
}

function isOf({ session, message }: QueuedEntry, entry: SmtpEntry): boolean {
  return entry.session === session && entry.message === message;
}

async function matcher(stateDir: string, { kind, text }: Subject): Promise<(entry: SmtpEntry) => boolean> {
  if (kind === 'sender') return ({ from = '' }) => formatMailbox(parseMailbox(from)) === text;
  if (kind === 'domain') {
    const within = (name: string): boolean =>
      `.${name.toLowerCase().replace(/\.$/, '')}`.endsWith(`.${text}`);
    return ({ from = '', name, helo }) => within(parseMailbox(from).domain) || within(name) || within(helo);
  }
  // Short ids are upper case, and may be typed in lower. In long ones the case matters.
  const same = (id: string | undefined): boolean => id === text || id === text.toUpperCase();
  const queued = await latest(readJournal(stateDir, 'queued'), ({ queue_id }) => same(queue_id));
  return (entry) => same(entry.queue_id) || queued.some((each) => isOf(each, entry));
}

export async function search(stateDir: string, subject: Subject): Promise<SmtpEntry[]> {
  return withQueueIds(
    stateDir,
    await latest(readJournal(stateDir, 'smtp'), await matcher(stateDir, subject)),
  );
}
