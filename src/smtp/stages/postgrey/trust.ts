/** Whom postgrey trusted, as `import-postgrey` has written it down. */
import type { RE2JS } from 're2js';
import { z } from 'zod';
import type { Address } from '../../../base/net/address.js';
import { mayMeanAnother, selfAndParents } from '../../../base/net/mailbox.js';
import { compileRegexp } from '../../../base/regexp.js';
import { hashedKey, type Table } from '../../../base/store/store.js';
import { clientKey, type Lookup, tripletKey } from './keys.js';

/** Of each kind. */
export const MAX_RECORDS = 250_000;
export const MAX_PATTERNS = 1000;

/** Each with the time at which postgrey would have forgotten it. */
const dated = z.array(z.tuple([z.string(), z.number()])).max(MAX_RECORDS);
const lines = z.array(z.string()).max(MAX_RECORDS);

export const importedSchema = z.object({
  format: z.literal(1),
  lookup: z.union([z.literal('host'), z.object({ 4: z.int().min(0).max(32), 6: z.int().min(0).max(128) })]),
  /** Keys of the triplets that have passed. */
  triplets: dated,
  /** Keys of the clients that had passed often enough to skip the greylist. */
  clients: dated,
  /** For the gate: the addresses that have passed at all, their keys where only those are known, and the triplets' networks. */
  addresses: dated,
  hiddenAddresses: dated,
  networks: dated,
  clientList: lines,
  recipientList: lines,
});
export type Imported = z.infer<typeof importedSchema>;

export const patternIn = (line: string): string | undefined => /^\/(\S+)\/$/.exec(line)?.[1];

export class PostgreyTrust {
  private readonly lookup: Lookup;
  private readonly until: ReadonlyMap<string, number>;
  private readonly recipients: ReadonlySet<string>;
  private readonly patterns: readonly RE2JS[];

  constructor({ lookup, triplets, clients, recipientList }: Imported) {
    this.lookup = lookup;
    this.until = new Map([...triplets, ...clients]);
    this.recipients = new Set(recipientList.map((line) => line.toLowerCase()));
    this.patterns = recipientList.flatMap((line) => patternIn(line) ?? []).map(compileRegexp);
  }

  exempts(recipient: string): boolean {
    if (mayMeanAnother(recipient)) return false;
    const address = recipient.toLowerCase();
    const at = address.lastIndexOf('@');
    const [local, domain] = [address.slice(0, Math.max(at, 0)), address.slice(at + 1)];
    const users = [local, local.replace(/\+.+/, '')].flatMap((user) => [`${user}@`, `${user}@${domain}`]);
    return (
      [...users, ...selfAndParents(domain)].some((entry) => this.recipients.has(entry)) ||
      this.patterns.some((pattern) => pattern.matcher(recipient).find())
    );
  }

  /** As in postgrey, use keeps a record alive. That is noted in `table`, so this may reject. */
  async trusts(
    client: Address,
    sender: string,
    recipient: string,
    { table, now, remember }: { table: Table<number>; now: number; remember: number },
  ): Promise<boolean> {
    for (const key of [clientKey(client), tripletKey(this.lookup, client, sender, recipient)]) {
      const until = this.until.get(key);
      if (until === undefined) continue;
      const renewal = hashedKey(`postgrey ${key}`);
      if (until <= now && (await table.get(renewal)) === undefined) continue;
      // A full table must not make it wait.
      await table.set(renewal, now, remember).catch(() => {});
      return true;
    }
    return false;
  }
}
