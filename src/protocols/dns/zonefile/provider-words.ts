/** What DNS providers export in place of a type or an address, and what to tell the operator. */
import { quote } from '../../../base/errors.js';
import { ZoneError } from './tokens.js';

const WRITE_ADDRESSES =
  "Write the target's addresses as A and AAAA records, or a CNAME if the name has no other record.";
const WORDS: readonly (readonly [RegExp, string])[] = [
  [
    /^AWS$/i,
    `starts a Route 53 alias (AWS ALIAS, as cli53 exports it), which only Route 53 can serve. ${WRITE_ADDRESSES}`,
  ],
  [
    /^(ALIAS|ANAME|APEXALIAS|(R53|AZURE)_ALIAS|AKAMAI(CDN|TLC)|POOL|LUA)$/i,
    `is no DNS record: your provider works out its answer. ${WRITE_ADDRESSES}`,
  ],
  [
    /^(URL(30[12])?|FRAME|WR|REDIRECT|HTTPRED|FWD)$/i,
    "is no DNS record, but your provider's web forwarding. Write the A record of a web server that redirects.",
  ],
  [/^WINSR?$/i, 'is a lookup that only Windows DNS makes. Remove the line.'],
  [/^(ANY|TSIG)$/i, 'belongs to the signature of a zone transfer, as dig prints it. Remove the line.'],
];

/** Throws if the word, which stands where a type should, is a provider's own. */
export function refuseProviderType(word: string): void {
  const why = WORDS.find(([pattern]) => pattern.test(word))?.[1];
  if (why) throw new ZoneError(`${quote(word)} ${why}`);
}

/** Throws if the word, which stands where an address should, is a provider's name for its own servers. */
export function refuseProviderAddress(word: string): void {
  if (!/^(Parked|WebsiteBuilder|Forwarded)\b/i.test(word)) return;
  throw new ZoneError(
    `${quote(word)} is not an address: GoDaddy exports it in place of its own web servers'. ` +
      'Write the addresses that the name resolves to now, or remove the line.',
  );
}
