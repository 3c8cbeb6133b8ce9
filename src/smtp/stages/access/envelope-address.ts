/** Who an envelope address may mean. Sendmail hands it over as the client typed it, comments and all. */
import { type Mailbox, parseMailbox } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { withoutExtension } from '../delimiter.js';

/** The hops nearest to the user count, so that padding a route does not hide where it ends. */
const MAX_HOPS = 8;
const DECORATION = /[\s"()<>\\]/;
const SOURCE_ROUTE = /^(?:@(?:\[[^\]]*\]|[^:[])*:)+/;

export interface EnvelopeAddress {
  readonly written: Mailbox;
  /** The user at each host of a `%`, `!` or quoted `@` route, the last host first. */
  readonly routed: readonly Mailbox[];
}

/** Drops RFC 822's comments, spaces, brackets, display name, quotes and escapes. */
function undecorated(address: string): string {
  if (!DECORATION.test(address)) return address;
  let [text, depth, quoted] = ['', 0, false];
  for (let at = 0; at < address.length; at++) {
    const char = address.charAt(at);
    if (char === '\\' && depth > 0) at++;
    else if (char === '\\') text += address.charAt(++at);
    else if (char === '"' && depth === 0) quoted = !quoted;
    else if (quoted) text += char;
    else if (char === '(') depth++;
    else if (depth > 0) depth -= char === ')' ? 1 : 0;
    else if (char === '<') text = '';
    else if (char === '>') break;
    else text += char.trim();
  }
  return text;
}

/** Label by label where the whole is no valid name, so that one bad label does not hide its parents. */
export function asciiName(written: string): string {
  const valid = parseName(written);
  if (valid) return valid;
  const labels = written.toLowerCase().split(/[.\u3002\uff0e\uff61]/);
  return labels.flatMap((label) => (label ? (parseName(label) ?? label) : [])).join('.');
}

export function readAddress(address: string): EnvelopeAddress {
  // Postfix removes the quotes, so a bracket in a local part must not swallow a plain domain after it.
  const at = address.lastIndexOf('@');
  const end = at < 0 || DECORATION.test(address.slice(at)) ? address.length : at;
  const bare = undecorated(address.slice(0, end)).replace(SOURCE_ROUTE, '') + address.slice(end);
  const { local, domain } = parseMailbox(bare);
  const written = { local, domain: domain && asciiName(domain) };
  if (!/[%@!]/.test(local)) return { written, routed: [] };
  const [path = '', ...after] = local.replace(SOURCE_ROUTE, '').split(/[%@]/);
  const [user = '', ...before] = path.split('!').reverse();
  const hosts = [...before, ...after].filter(Boolean).slice(0, MAX_HOPS);
  return { written, routed: hosts.map((host) => ({ local: user, domain: asciiName(host) })) };
}

/** The mailbox, and the one that receives its mail if it has an extension. */
export function withBase(mailbox: Mailbox, delimiter: string): Mailbox[] {
  const local = withoutExtension(mailbox.local, delimiter);
  return local === mailbox.local ? [mailbox] : [mailbox, { ...mailbox, local }];
}
