/** Puts the parts of a session in the form in which patterns are compared with them. */
import { domainToUnicode } from 'node:url';
import { type Address, parseAddress } from '../../../base/net/address.js';
import { formatMailbox, type Mailbox, selfAndParents } from '../../../base/net/mailbox.js';
import { asciiName, type EnvelopeAddress, withBase } from './envelope-address.js';
import { ANYTHING, NULL_SENDER, type Query, type Verb } from './rule.js';

function nameKeys(name: string): string[] {
  // No pattern is longer than a valid name, so the rest of an overlong one need not be walked.
  const [, ...parents] = selfAndParents(name.slice(-255));
  return [name, ...parents.map((parent) => `.${parent}`)];
}

/** A regular expression may spell an international name either way. */
function spellings(name: string): string[] {
  return name.includes('xn--') ? [name, domainToUnicode(name) || name] : [name];
}

export function clientQuery(address: Address | undefined, written: string | undefined): Query {
  const texts = address ? [address.text] : [];
  if (written === undefined) return { keys: [ANYTHING], address, texts };
  const name = asciiName(written);
  return { keys: [ANYTHING, ...nameKeys(name)], address, texts: [...spellings(name), ...texts] };
}

export function heloQuery(helo: string): Query {
  const [word = ''] = helo.trim().split(/\s/, 1);
  const address = parseAddress(word);
  if (address) return { keys: [ANYTHING], address, texts: [word] };
  return clientQuery(undefined, word);
}

/** A route counts against an address, never for it: `friend%good.test@evil.test` is not the friend. */
export function mailboxQuery({ written, others }: EnvelopeAddress, verb: Verb, delimiter: string): Query {
  const meant: Mailbox[] = verb === 'refuse' ? [written, ...others] : [written];
  const [keys, texts] = [[ANYTHING], [] as string[]];
  for (const mailbox of meant) {
    const { domain } = mailbox;
    if (domain) keys.push(...nameKeys(domain));
    else if (mailbox.local === '') keys.push(NULL_SENDER);
    for (const { local } of withBase(mailbox, delimiter)) {
      keys.push(`${local}@`, `${local}@${domain}`);
      for (const spelled of spellings(domain)) texts.push(formatMailbox({ local, domain: spelled }));
    }
  }
  return { keys, texts };
}
