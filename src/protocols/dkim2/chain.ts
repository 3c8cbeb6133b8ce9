/** All the DKIM2 fields of one message, in order and with none missing (section 14.2 of the draft). */
import { type Instance, parseInstance, parseSignature, type Signature } from './fields.js';
import { INSTANCE, SIGNATURE } from './header.js';
import { Malformed } from './tags.js';

/** Oldest first. Neither list is empty, and the newest signature covers the newest instance. */
export interface Chain {
  readonly instances: readonly Instance[];
  readonly signatures: readonly Signature[];
}

function numbered<T extends { number: number }>(
  name: string,
  values: string[],
  parse: (value: string) => T,
): T[] {
  try {
    const fields = values.map(parse).sort((a, b) => a.number - b.number);
    if (fields.length === 0) throw new Malformed('missing');
    if (fields.some(({ number }, index) => number !== index + 1))
      throw new Malformed('missing or duplicated');
    return fields;
  } catch (error) {
    throw error instanceof Malformed ? new Malformed(`${name} ${error.message}`) : error;
  }
}

/** From lower-case names and their values. Throws Malformed. */
export function parseChain(written: readonly (readonly [name: string, value: string])[]): Chain {
  const valuesOf = (wanted: string): string[] =>
    written.flatMap(([name, value]) => (name === wanted ? [value] : []));
  const signatures = numbered('DKIM2-Signature', valuesOf(SIGNATURE), parseSignature);
  const instances = numbered('Message-Instance', valuesOf(INSTANCE), parseInstance);
  let covered = 1;
  for (const { instance } of signatures) {
    if (instance < covered) throw new Malformed('DKIM2-Signature covers too old an instance');
    covered = instance;
  }
  if (covered > instances.length) throw new Malformed('Message-Instance missing');
  if (covered < instances.length) throw new Malformed('Message-Instance is not signed');
  if (signatures[0]?.flags.includes('exploded')) throw new Malformed('the first hop has an exploded flag');
  return { instances, signatures };
}

/** What a signature's values are made over (section 12.8). */
export function signedBytes({ instances, signatures }: Chain, signature: Signature): Buffer {
  const covered = [...instances.slice(0, signature.instance), ...signatures.slice(0, signature.number - 1)];
  return Buffer.from(covered.map(({ canonical }) => canonical).join('') + signature.blanked, 'latin1');
}
