/** The checks that need DNS: each hop's signature, and its right to the From (sections 14.5, 14.6 and 14.8). */
import { setImmediate } from 'node:timers/promises';
import { parseName } from '../../../../base/net/name.js';
import { type Chain, signedBytes } from '../../../../protocols/dkim2/chain.js';
import type { Signature, SignatureValue } from '../../../../protocols/dkim2/fields.js';
import { isKnownAlgorithm, isStrict, parseKey } from '../../../../protocols/dkim2/records.js';
import { Malformed } from '../../../../protocols/dkim2/tags.js';
import { mailboxesOf, parseAddressList } from '../../../../protocols/message/addresses.js';
import { MAX_FROM_BYTES } from '../header-block.js';
import type { Lookups } from '../lookups.js';
import { isWithin } from './custody.js';
import { anyGroup, type Checked, fail, permerror, temperror } from './problem.js';

/** Signature values of one message. Each costs a lookup, and a pass over the fields that it covers. */
const MAX_VALUES = 16;

export class Signers {
  private tried = 0;
  private turn = Promise.resolve();

  constructor(
    private readonly chain: Chain,
    private readonly lookups: Lookups,
  ) {}

  /** Ask about the newest first, since the others may find MAX_VALUES used up. */
  async checkSignature(signature: Signature): Promise<Checked> {
    const groups = signature.values.map((group) =>
      Promise.all(group.map((value) => this.checkValue(signature, value))),
    );
    return anyGroup(await Promise.all(groups));
  }

  /** For the hop that first signed these From fields. */
  async checkAuthor(
    { number, domain: signer }: Signature,
    [from = '', second]: readonly string[],
  ): Promise<Checked> {
    const hop = `hop ${number}`;
    if (from.length > MAX_FROM_BYTES) return permerror('From is too large');
    const list = parseAddressList(Buffer.from(from, 'latin1').toString());
    const [author, other] = list.kind === 'read' ? mailboxesOf(list.addresses) : [];
    if (other || second !== undefined) return fail(`${hop} From has more than one address`);
    const domain = author && parseName(author.domain);
    if (domain && isWithin(domain, signer)) return undefined;
    if (!domain || !isWithin(signer, domain)) return fail(`${hop} From is not authentic`);
    return this.withRecords(`_domainkey.${domain}`, `${hop} From policy`, (records) =>
      isStrict(records) ? fail(`${hop} From forbids subdomain signing`) : undefined,
    );
  }

  private async checkValue(
    signature: Signature,
    { selector, algorithm, value }: SignatureValue,
  ): Promise<Checked> {
    const hop = `hop ${signature.number}`;
    if (!isKnownAlgorithm(algorithm)) return permerror(`${hop} algorithm unknown`);
    if (++this.tried > MAX_VALUES) return permerror('too many signatures');
    return this.withRecords(`${selector}._domainkey.${signature.domain}`, `${hop} public key`, (records) =>
      parseKey(records, algorithm)(signedBytes(this.chain, signature), value)
        ? undefined
        : fail(`${hop} incorrect signature`),
    );
  }

  private async withRecords(
    name: string,
    what: string,
    judge: (records: readonly string[]) => Checked,
  ): Promise<Checked> {
    if (!parseName(name)) return permerror(`${what} has too long a name`);
    const answer = await this.lookups.start(name, 'TXT');
    if (answer.kind === 'failed') return temperror(`${what} could not be fetched`);
    // One at a time, so that other sessions are served in between.
    await (this.turn = this.turn.then(() => setImmediate()));
    try {
      return judge(answer.kind === 'found' ? (answer.records as readonly string[]) : []);
    } catch (error) {
      if (error instanceof Malformed) return permerror(`${what} ${error.message}`);
      throw error;
    }
  }
}
