/** What the exports of DNS providers hold that standard zone files do not, and what to tell the operator. */
import { nameAt, type Name, toName, toText, TYPE } from '../protocol.js';
import { ancestry } from '../../../mx/nameserver/zone.js';
import type { FileRecord } from './parse.js';
import { quote, ZoneError } from './tokens.js';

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
/** Where the name that a record points to starts in its data. */
const TARGET_AT: Readonly<Record<number, number>> = {
  [TYPE.CNAME]: 0,
  [TYPE.NS]: 0,
  [TYPE.MX]: 2,
  [TYPE.SRV]: 6,
};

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

/** What was meant, if the name is one of the zone's, written in full but without its final dot. */
export function meantInFull(name: Name, apex: Name): Name | undefined {
  const written = `${name.slice(0, -apex.length)}\0` as Name;
  return ancestry(name, apex) && ancestry(written, apex) ? written : undefined;
}

/** Records that are served as written, and most likely not as meant. */
export function* exportNotes(records: readonly FileRecord[], apex: Name): Generator<string> {
  const soa = records.find(({ type }) => type === TYPE.SOA);
  const automatic = records.find(({ ttl }) => ttl === 1);
  if (soa && automatic && ancestry(nameAt(soa.data, 0), toName('cloudflare.com'))) {
    yield (
      `${automatic.where}: Cloudflare exports its automatic TTL as 1, which is served as 1 second: write 300. ` +
      "Records marked cf-proxied:true are served with your server's own address."
    );
  }
  const owners = new Set(records.map(({ owner }) => owner));
  const isServed = (name: Name, above: readonly Name[]): boolean =>
    owners.has(name) || above.some((each) => owners.has(`\x01*${each}` as Name) || owners.has(each));
  for (const { owner, type, data, where, written } of records) {
    if (written && /^\\052(\.|$)/.test(written))
      yield `${where}: Route 53 writes a wildcard as \\052, but in a zone file that is the digit 4. Write * instead.`;
    const meant = meantInFull(owner, apex);
    if (meant)
      yield `${where}: this record is served as ${toText(owner)}. For ${toText(meant)}, add a final dot.`;
    if (owner.includes('\x01@') && ancestry(owner, apex)?.some((name) => name.startsWith('\x01@')))
      yield `${where}: "@" inside ${toText(owner)} is served as a label. If it stands for the domain, remove it.`;
    const at = TARGET_AT[type];
    if (at === undefined) continue;
    const target = nameAt(data, at);
    const above = ancestry(target, apex) ?? [];
    if (above.length >= 2 && !isServed(target, above))
      yield `${where}: this record points to ${toText(target)}, which is not in the file. Is a final dot missing?`;
  }
}
