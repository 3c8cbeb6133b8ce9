/** Verifies one message that has DKIM2 fields, from the newest hop back. */
import type { Chain } from '../../../../protocols/dkim2/chain.js';
import type { Fields } from '../../../../protocols/dkim2/header.js';
import type { Lookups } from '../lookups.js';
import { checkEnvelope, checkHop, type Envelope } from './custody.js';
import { Instances } from './instances.js';
import { allOf, type Checked, permerror } from './problem.js';
import { Signers } from './signers.js';

export const MAX_HOPS = 10;

export class Verification {
  private readonly instances: Instances;

  constructor(
    readonly chain: Chain,
    fields: Fields,
  ) {
    this.instances = new Instances(chain.instances, fields);
  }

  body(chunk: Buffer): void {
    this.instances.write(chunk);
  }

  async end(envelope: Envelope, lookups: Lookups, now: number): Promise<Checked> {
    const { chain, instances } = this;
    const signers = new Signers(chain, lookups);
    const hashes = instances.end();
    const hops = chain.signatures
      .slice(-MAX_HOPS)
      .reverse()
      .map(async (signature) => {
        const previous = chain.signatures[signature.number - 2];
        const [from, before] = [signature, previous].map((hop) => hop && instances.from(hop.instance));
        // Where a From could not be rebuilt, `hashes` says so.
        const isNew = from && (!previous || (before && before.join('\r\n') !== from.join('\r\n')));
        const [signed, authentic] = await Promise.all([
          signers.checkSignature(signature),
          isNew ? signers.checkAuthor(signature, from) : undefined,
        ]);
        const delivered =
          signature === chain.signatures.at(-1) ? checkEnvelope(signature, envelope) : undefined;
        return allOf([signed, delivered, checkHop(signature, previous, now), authentic]);
      });
    const [newest, ...earlier] = await Promise.all(hops);
    const depth = chain.signatures.length > MAX_HOPS ? permerror('too many hops') : undefined;
    const problem = allOf([newest, depth, ...hashes, ...earlier]);
    // What we do not know may change what is hashed or signed, so we cannot tell that the message is wrong.
    const extended = [...chain.signatures, ...chain.instances].some((field) => field.extended);
    return extended && problem?.result === 'fail' ? permerror(`unknown tag: ${problem.reason}`) : problem;
  }
}
