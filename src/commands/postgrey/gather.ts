/** Turns postgrey's database and lists into what the sidecar reads. The same files always give the same result. */
import { existsSync } from 'node:fs';
import { ConfigError, quote } from '../../base/errors.js';
import { type Address, addressFromBytes, parseAddress } from '../../base/net/address.js';
import { BITS, cidrOf, numberBytes } from '../../base/net/ranges.js';
import { compileRegexp } from '../../base/regexp.js';
import { readText } from '../../base/text.js';
import { parseList } from '../../gate/lists/parse.js';
import { digest, shortened } from '../../smtp/stages/postgrey/keys.js';
import { type Imported, MAX_PATTERNS, MAX_RECORDS, patternIn } from '../../smtp/stages/postgrey/trust.js';
import { CLIENTS, readDatabase, TRIPLETS } from './database.js';
import type { PostgreyOptions } from './options.js';

/** The gate's networks. */
const PREFIX = { 4: 24, 6: 64 };
/** A wider subnet of postgrey's is more of them than the gate should hold. */
const MAX_WIDENING = 8;
const MAX_NAMED = 20;
const SHA1 = /^[0-9a-f]{40}$/;

type Dated = Map<string, number>;
type Records = Record<'triplets' | 'clients' | 'addresses' | 'hiddenAddresses' | 'networks', Dated>;

function keep(records: Dated, key: string, until: number): void {
  records.set(key, Math.max(until, records.get(key) ?? 0));
}

function networksIn(address: Address, prefix: number): string[] {
  const { family } = address;
  const widening = Math.max(PREFIX[family] - prefix, 0);
  const { first } = cidrOf(address, PREFIX[family] - widening);
  const step = 1n << BigInt(BITS[family] - PREFIX[family]);
  return Array.from(
    { length: widening > MAX_WIDENING ? 0 : 2 ** widening },
    (_, index) => addressFromBytes(numberBytes(family, first + BigInt(index) * step)).text,
  );
}

async function readRecords(options: PostgreyOptions, notes: string[]): Promise<Records> {
  const { dbdir, lookup, delay, maxAge, autoWhitelist } = options;
  const records: Records = {
    triplets: new Map(),
    clients: new Map(),
    addresses: new Map(),
    hiddenAddresses: new Map(),
    networks: new Map(),
  };
  const origins: Dated = new Map();
  let [odd, hidden] = [0, false];
  await readDatabase(dbdir, autoWhitelist > 0 ? [TRIPLETS, CLIENTS] : [TRIPLETS], (name, bytes, value) => {
    // A triplet has when it was first and last seen, and a client its passes and when it was last seen.
    const [, first, last] = /^(\d{1,12}),(\d{1,12})(?:,|$)/.exec(value)?.map(Number) ?? [];
    if (first === undefined || last === undefined) return void odd++;
    const [text, until] = [bytes.toString('latin1'), (last + maxAge) * 1000];
    const hashed = SHA1.test(text);
    const key = hashed ? shortened(text) : digest(bytes);
    hidden ||= hashed;
    if (name === CLIENTS) {
      const address = parseAddress(text);
      if (!address && !hashed) return void odd++;
      if (first >= autoWhitelist) keep(records.clients, key, until);
      keep(address ? records.addresses : records.hiddenAddresses, address?.text ?? key, until);
    } else if (last - first >= delay) {
      keep(records.triplets, key, until);
      if (!hashed) keep(origins, text.replace(/\/.*/s, ''), until);
    }
  });
  for (const [origin, until] of origins) {
    const address = parseAddress(origin);
    if (!address) continue;
    if (lookup === 'host') keep(records.addresses, address.text, until);
    else
      for (const network of networksIn(address, lookup[address.family]))
        keep(records.networks, network, until);
  }
  if (odd > 0) notes.push(`${odd} records in ${dbdir} are not in postgrey's form, and are skipped.`);
  if (hidden)
    notes.push(
      '--privacy hides the addresses. The greylist honours every record, but the gate knows a client only from its second SYN.',
    );
  return records;
}

/** `check` throws at an entry that we cannot use. */
function readList(files: readonly string[], check: (entry: string) => unknown, notes: string[]): string[] {
  const entries = new Set<string>();
  const skipped: string[] = [];
  for (const file of files) {
    if (!existsSync(file)) {
      if (!file.endsWith('.local')) notes.push(`${file} is not there, so it is skipped.`);
      continue;
    }
    for (const [index, line] of readText(file).split('\n').entries()) {
      const entry = line.replace(/#.*/, '').trim();
      if (!entry) continue;
      try {
        if (/\s/.test(entry)) throw new Error('postgrey skips it too');
        check(entry);
        entries.add(entry);
      } catch {
        skipped.push(
          `${file}:${index + 1}: ${quote(entry)} is no address, name or /regexp/ in RE2 syntax, so it is skipped.`,
        );
      }
    }
  }
  notes.push(...skipped.slice(0, MAX_NAMED));
  if (skipped.length > MAX_NAMED) notes.push(`${skipped.length - MAX_NAMED} more lines are skipped.`);
  if (entries.size > MAX_RECORDS || [...entries].filter(patternIn).length > MAX_PATTERNS) {
    throw new ConfigError(
      `${files.join(', ')}: there are more than ${MAX_RECORDS} entries or ${MAX_PATTERNS} regular expressions. Remove some.`,
    );
  }
  return [...entries];
}

export async function gather(options: PostgreyOptions): Promise<{ imported: Imported; notes: string[] }> {
  const notes: string[] = [];
  const records = await readRecords(options, notes);
  const latest = (kind: keyof Records): [string, number][] => {
    if (records[kind].size > MAX_RECORDS)
      notes.push(`Only the latest ${MAX_RECORDS} of ${records[kind].size} ${kind} are kept.`);
    return [...records[kind]].sort((a, b) => b[1] - a[1]).slice(0, MAX_RECORDS);
  };
  const imported: Imported = {
    format: 1,
    lookup: options.lookup,
    triplets: latest('triplets'),
    clients: latest('clients'),
    addresses: latest('addresses'),
    hiddenAddresses: latest('hiddenAddresses'),
    networks: latest('networks'),
    clientList: readList(options.clientFiles, (entry) => parseList(entry, 'allow', ''), notes),
    recipientList: readList(
      options.recipientFiles,
      (entry) => patternIn(entry) && compileRegexp(patternIn(entry)!),
      notes,
    ),
  };
  return { imported, notes };
}
