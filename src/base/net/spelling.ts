/** What an oddly spelt envelope address may mean. Only the MTA knows, so this is a guess to hold against its word. */
import type { Mailbox } from './mailbox.js';

/** The hops nearest to the user count, so that padding a route does not hide where it ends. */
const MAX_HOPS = 8;
const MAX_PARTS = 16;
const SOURCE_ROUTE = /^(?:@(?:\[[^\]]*\]|[^:[])*:)+/;
const LITERAL = /^\[[\w:.]{1,60}\]/;

/** What stands between the separators of RFC 822, without comments, spaces, quotes and escapes. */
function* parts(typed: string): Generator<[text: string, endedBy: string]> {
  let [text, depth, quoted] = ['', 0, false];
  for (let at = 0; at < typed.length; at++) {
    const char = typed.charAt(at);
    if (char === '\\' && depth > 0) at++;
    else if (char === '\\') text += typed.charAt(++at);
    else if (char === '"' && depth === 0) quoted = !quoted;
    else if (quoted) text += char;
    else if (char === '(') depth++;
    else if (char === ')' || depth > 0) depth -= char === ')' && depth > 0 ? 1 : 0;
    else if (char === '[') {
      const literal = LITERAL.exec(typed.slice(at, at + 62))?.[0] ?? char;
      text += literal;
      at += literal.length - 1;
    } else if ('<>,;:'.includes(char)) {
      yield [text, char];
      text = '';
    } else text += char.trim();
  }
  yield [text, ''];
}

export function splitAddress(text: string): Mailbox {
  const at = text.lastIndexOf('@');
  return at < 0 ? { local: text, domain: '' } : { local: text.slice(0, at), domain: text.slice(at + 1) };
}

/** The address in the innermost brackets, after any group name or source route. Letter case is kept. */
export function likeliest(typed: string): Mailbox {
  let found = '';
  for (const [text, endedBy] of parts(typed)) {
    found = endedBy === '<' || endedBy === ':' ? '' : found || text;
    if (endedBy === '>') break;
  }
  const mailbox = splitAddress(found);
  return mailbox.domain ? mailbox : (routedTo(mailbox).at(-1) ?? mailbox);
}

/** The likeliest, then whatever else in it an MTA might take for the address. */
export function conceivable(typed: string): Mailbox[] {
  const texts = [...parts(typed)].map(([text]) => text).concat(typed.split(/[\s"\\()<>,;:]/));
  const others = [...new Set(texts)].filter((text) => /.[@%!]./.test(text)).slice(0, MAX_PARTS);
  return [likeliest(typed), ...others.map(splitAddress)];
}

/** The user at each host of a `%`, `!` or quoted `@` route, the last host first. */
export function routedTo({ local }: Mailbox): Mailbox[] {
  if (!/[%@!]/.test(local)) return [];
  const [path = '', ...after] = local.replace(SOURCE_ROUTE, '').split(/[%@]/);
  const [user = '', ...before] = path.split('!').reverse();
  const hosts = [...before, ...after].filter(Boolean).slice(0, MAX_HOPS);
  return hosts.map((domain) => ({ local: user, domain }));
}
