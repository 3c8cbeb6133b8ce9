/** Reads a rule's pattern. One that could never match is an error, since nobody would notice it otherwise. */
import type { RE2JS } from 're2js';
import { compileRegexp } from '../../../base/regexp.js';
import { quote } from '../../../base/errors.js';
import { parseMailbox } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import { type Cidr, parseCidr } from '../../../base/net/ranges.js';
import { ANYTHING, NULL_SENDER, type Pattern, type Subject } from './rule.js';

function compile(word: string): RE2JS {
  const source = /^\/(.+)\/i?$/is.exec(word)?.[1];
  if (!source) throw new Error(`${quote(word)} is not a whole /regexp/. Put it between two slashes.`);
  return compileRegexp(source);
}

/** `10.11.*.*`, or `10.11.*` for short. */
function starredBlock(word: string): Cidr | undefined {
  if (!/^(\d+\.){0,3}\*(\.\*)*$/.test(word)) return undefined;
  const parts = word.split('.');
  const octets = parts.filter((part) => part !== '*');
  if (parts.length > 4) return undefined;
  return parseCidr(`${[...octets, 0, 0, 0, 0].slice(0, 4).join('.')}/${octets.length * 8}`);
}

function domainKey(word: string): string | undefined {
  const bare = word.replace(/^\*?\./, '');
  const name = parseName(bare);
  // Four labels that start with three numbers are a mistyped address.
  if (!name || /^(\d+\.){3}[^.]*$/.test(name)) return undefined;
  return bare === word ? name : `.${name}`;
}

function mailboxKey(word: string): string | undefined {
  const bare = word.replace(/^<(.*)>$/, '$1');
  const at = bare.lastIndexOf('@');
  if (at < 0) return domainKey(bare);
  const [user, domain] = [bare.slice(0, at), bare.slice(at + 1)];
  if (user === '' || user === '*') return domain === '*' ? ANYTHING : domainKey(domain);
  if (/[*@<>(),;:"\\\ufffd]/.test(user.replace(/^"([^\ufffd]+)"$/, ''))) return undefined;
  const { local } = parseMailbox(`${user}@`);
  if (domain === '' || domain === '*') return `${local}@`;
  const name = parseName(domain);
  return name && `${local}@${name}`;
}

function hostPattern(word: string, subject: Subject): Pattern {
  if (word.includes('@'))
    throw new Error(`${quote(word)} is a mail address. Put "sender" or "recipient" before it.`);
  const cidr = starredBlock(word) ?? parseCidr(word);
  if (cidr) return { kind: 'block', cidr };
  const key = domainKey(word);
  if (subject === 'client' && key === 'unknown')
    throw new Error('"unknown" is no host name: a client without a name matches only by its address.');
  if (key) return { kind: 'key', key };
  throw new Error(
    `${quote(word)} is not a host pattern. Write a name, *.domain, an address, a CIDR, 10.11.*.* or a /regexp/.`,
  );
}

export function parsePattern(word: string, subject: Subject): Pattern {
  if (word.startsWith('/')) return { kind: 'regexp', regexp: compile(word) };
  if (word === ANYTHING || (word === NULL_SENDER && subject === 'sender')) return { kind: 'key', key: word };
  if (subject === 'client' || subject === 'helo') return hostPattern(word, subject);
  if (/^<?[\p{L}\d_-]+>?$/u.test(word))
    throw new Error(
      `${quote(word)} could be a user or a domain. Write it like user@*, *@domain or *.domain.`,
    );
  const key = mailboxKey(word);
  if (key) return { kind: 'key', key };
  throw new Error(
    `${quote(word)} is not a ${subject} pattern. Write user@domain, user@*, *@domain, *.domain or a /regexp/.`,
  );
}
