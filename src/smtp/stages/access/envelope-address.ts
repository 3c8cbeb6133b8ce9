/** The mailboxes that the rules are asked about, for one envelope address. */
import { type Mailbox, parseMailbox, splitDoubt } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { conceivable, routedTo } from '../../../base/net/spelling.js';
import { withoutExtension } from '../delimiter.js';

export interface EnvelopeAddress {
  readonly written: Mailbox;
  /** Who else it may mean: the user at each host of a route, the last host first, and any other reading. */
  readonly others: readonly Mailbox[];
  readonly doubtful: boolean;
}

/** Label by label where the whole is no valid name, so that one bad label does not hide its parents. */
export function asciiName(written: string): string {
  const valid = parseName(written);
  if (valid) return valid;
  const labels = written.toLowerCase().split(/[.\u3002\uff0e\uff61]/);
  return labels.flatMap((label) => (label ? (parseName(label) ?? label) : [])).join('.');
}

function comparable({ local, domain }: Mailbox): Mailbox {
  return { local: local.toLowerCase().normalize(), domain: domain && asciiName(domain) };
}

export function readAddress(address: string): EnvelopeAddress {
  const [, typed] = splitDoubt(address);
  const written = comparable(parseMailbox(address));
  const readings = typed === undefined ? [] : conceivable(typed);
  const others = [...routedTo(written), ...readings.flatMap((each) => [...routedTo(each), each])];
  return { written, others: others.map(comparable), doubtful: typed !== undefined };
}

/** The mailbox, and the one that receives its mail if it has an extension. */
export function withBase(mailbox: Mailbox, delimiter: string): Mailbox[] {
  const local = withoutExtension(mailbox.local, delimiter);
  return local === mailbox.local ? [mailbox] : [mailbox, { ...mailbox, local }];
}
