/** Records in the exports of DNS providers that do not mean what they say, and what to tell the operator. */
import { ancestry, type Name, nameAt, toName, toText, TYPE } from '../protocol.js';
import type { FileRecord } from './parse.js';

/** Where the name that a record points to starts in its data. */
const TARGET_AT: Readonly<Record<number, number>> = {
  [TYPE.CNAME]: 0,
  [TYPE.NS]: 0,
  [TYPE.MX]: 2,
  [TYPE.SRV]: 6,
};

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
