/** Envelope addresses, in the one form in which they are compared. */
import { parseName } from './name.js';

export interface Mailbox {
  readonly local: string;
  /** Empty if the address has none. In ASCII where it is a valid name. */
  readonly domain: string;
}

const IN_DOUBT = /^((?:"(?:[^"\\]|\\.)*")?[^ "]*) \((.*)\)$/s;

/** An address that we cannot be sure of goes to the stages as our best reading, with what was typed as a comment. */
export function inDoubt(reading: string, typed: string): string {
  return `${reading} (${typed})`;
}

/** `typed` is there only if the address is in doubt. */
export function splitDoubt(address: string): [reading: string, typed?: string] {
  const match = address.endsWith(')') ? IN_DOUBT.exec(address) : null;
  return match ? [match[1]!, match[2]!] : [address];
}

/** Whether its mail may go to someone other than it names: it is in doubt, or has a route in its local part. */
export function mayMeanAnother(address: string): boolean {
  return splitDoubt(address)[1] !== undefined || /[%!]|@.*@/s.test(address);
}

/** Lower-cases, and drops a source route, quotes and a final dot, none of which changes who is meant. */
export function parseMailbox(given: string): Mailbox {
  const [address] = splitDoubt(given);
  const bare = (address.startsWith('@') ? address.slice(address.indexOf(':') + 1) : address).toLowerCase();
  const at = bare.lastIndexOf('@');
  const [local, domain] = at < 0 ? [bare, ''] : [bare.slice(0, at), bare.slice(at + 1)];
  return {
    local: local.includes('"') ? local.replace(/\\(.)|"/g, '$1').normalize() : local.normalize(),
    domain: /[^\w.-]|\.$/.test(domain) ? (parseName(domain) ?? domain) : domain,
  };
}

export function formatMailbox({ local, domain }: Mailbox): string {
  return domain ? `${local}@${domain}` : local;
}

/** The name, then each of its parents. */
export function* selfAndParents(name: string): Generator<string> {
  for (let rest = name, left = 127; rest && left > 0; left--) {
    yield rest;
    rest = rest.includes('.') ? rest.slice(rest.indexOf('.') + 1) : '';
  }
}
