/** Holds a message's header to RFC 5322: how often each field occurs (3.6), and how addresses are written (3.4). */
import type { Config } from '../../config/schema.js';
import { mailboxesOf, parseAddressList } from '../../protocols/message/addresses.js';
import { MAX_FIELD_CHARACTERS } from '../../protocols/message/tokens.js';
import type { StagePlan } from './services.js';
import type { Action, ContentReader, Objection } from './stage.js';

const REQUIRED = ['From', 'Date'];
const ADDRESSES = ['From', 'Sender', 'Reply-To', 'To', 'Cc', 'Bcc'];
const AT_MOST_ONCE = [...ADDRESSES, 'Date', 'Subject', 'Message-ID', 'In-Reply-To', 'References'];
/** Each resending adds a block of these. Only the newest is read. */
const RESENT = ['Resent-From', 'Resent-Sender', 'Resent-To', 'Resent-Cc', 'Resent-Bcc'];
const NAMES = new Map([...AT_MOST_ONCE, ...RESENT].map((name) => [name.toLowerCase(), name]));

type Breach = readonly [kind: 'missing' | 'repeated' | 'address' | 'sloppy', text: string];

function* addressBreaches(name: string, value: string, hasSender: boolean): Generator<Breach, void, void> {
  const originator = /(?:From|Sender)$/.test(name);
  // A long list of recipients breaks no rule.
  if (!originator && value.length > MAX_FIELD_CHARACTERS) return;
  const list = parseAddressList(value);
  if (list.kind === 'unreadable') return yield ['address', `The ${name} field is not valid: ${list.problem}`];
  const { addresses, form } = list;
  if (addresses.length === 0 && !name.endsWith('Bcc'))
    yield [originator ? 'address' : 'sloppy', `The ${name} field is empty`];
  // RFC 6854 lets a group stand in From and Sender.
  if (name.endsWith('Sender') && addresses.length > 1)
    yield ['address', `The ${name} field has several addresses`];
  if (name === 'From' && mailboxesOf(addresses).length > 1 && !hasSender)
    yield ['missing', 'The message has several authors and no Sender field'];
  if (form === 'tolerated') yield ['sloppy', `The ${name} field is clear, but outside the grammar`];
}

export function headerReader(action: Action): ContentReader {
  const seen = new Map<string, { count: number; first: string }>();

  function* breaches(): Generator<Breach, void, void> {
    for (const name of REQUIRED) if (!seen.has(name)) yield ['missing', `The message has no ${name} field`];
    for (const [name, { count, first }] of seen) {
      const resent = RESENT.includes(name);
      if (count > 1 && !resent) yield ['repeated', `The message has more than one ${name} field`];
      if (resent || ADDRESSES.includes(name)) yield* addressBreaches(name, first, seen.has('Sender'));
    }
  }

  return {
    header(field) {
      const name = NAMES.get(field.name.trim().toLowerCase());
      if (!name) return;
      const earlier = seen.get(name);
      if (earlier) earlier.count++;
      else seen.set(name, { count: 1, first: field.value.slice(0, MAX_FIELD_CHARACTERS + 1) });
    },
    end: () =>
      [...breaches()].map(([kind, text]): Objection => ({
        kind: 'objection',
        reason: `header-${kind}`,
        text,
        detail: text,
        status: '6.0',
        // Real people's mail programs write these.
        action: kind === 'sloppy' && action !== 'log' ? 'tag' : action,
      })),
  };
}

export function planHeaders({ headers: rules }: Config): StagePlan {
  return () =>
    rules?.enabled ? [{ name: 'headers', rules, content: () => headerReader(rules.action) }] : [];
}
