/**
 * The keys under which postgrey 1.37 knows a triplet and a client. With --privacy it stores their SHA-1, which
 * cannot be turned into keys of ours. So all are kept that way, and each sender is looked up by postgrey's rules.
 */
import { createHash } from 'node:crypto';
import { type Address, addressBytes } from '../../../base/net/address.js';
import { BITS, cidrOf, numberBytes } from '../../../base/net/ranges.js';

/** What of the client's address is in a triplet: the prefix for each family, or the whole host. */
export type Lookup = 'host' | Readonly<Record<4 | 6, number>>;

/** In hexadecimal digits. */
const KEPT = 20;
const BATV_TAG = /^[0-9a-z]{10}/;

export const shortened = (sha1: string): string => sha1.slice(0, KEPT);
export const digest = (key: string | Buffer): string =>
  shortened(createHash('sha1').update(key).digest('hex'));

/** As Perl's NetAddr::IP writes it: IPv6 in capitals, with all eight groups. */
function written(bytes: Buffer): string {
  if (bytes.length === 4) return bytes.join('.');
  return Array.from({ length: 8 }, (_, group) =>
    bytes
      .readUInt16BE(group * 2)
      .toString(16)
      .toUpperCase(),
  ).join(':');
}

function senderOf(sender: string): string {
  const at = sender.indexOf('@');
  if (at < 0) return sender;
  let user = sender.slice(0, at);
  const [mark, first = '', second, more] = user.replace(/(?<!=)=+$/, '').split('=');
  if (mark === 'prvs' && second !== undefined && more === undefined) {
    user = BATV_TAG.test(second) && !BATV_TAG.test(first) ? first : second;
  }
  return user.replace(/\+.*/, '').replace(/\b\d+\b/g, '#') + sender.slice(at);
}

export const clientKey = (client: Address): string => digest(written(addressBytes(client)));

export function tripletKey(lookup: Lookup, client: Address, sender: string, recipient: string): string {
  const { family } = client;
  const origin =
    lookup === 'host'
      ? `${written(addressBytes(client))}/${BITS[family]}`
      : written(numberBytes(family, cidrOf(client, lookup[family]).first));
  // Perl lowers only ASCII here.
  return digest(
    `${origin}/${senderOf(sender)}/${recipient}`.replace(/[A-Z]+/g, (text) => text.toLowerCase()),
  );
}
