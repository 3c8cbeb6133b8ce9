/** Holds doctor's dialogue before and after a change, to see that Postfix takes what it took. */
import { networkInterfaces } from 'node:os';
import { type Address, isLoopback, parseAddress } from '../../base/net/address.js';
import type { Config } from '../../config/schema.js';
import { type Dialogue, holdDialogue } from '../doctor/dialogue.js';
import { type Postfix, serverAt, sourceFor } from '../doctor/mta/postfix.js';

const MAX_DOMAINS = 100;
/** Longer than doctor waits: a slow resolver must not undo a sound change. */
const TIMEOUT = 40_000;

export interface Proof {
  /** Where Postfix answered before the change. */
  readonly addresses: readonly string[];
  /** Rejects with what has become worse. */
  readonly repeat: () => Promise<void>;
}

/** The pool's addresses may be yet to come, so each server is called at one that the host has. */
function addressesOf(postfix: Postfix, config: Config | undefined): Address[][] {
  const pool = config?.mx.flatMap(({ addresses }) => addresses.map(({ text }) => text)) ?? [];
  const rank = (address: Address): number => (pool.includes(address.text) ? 0 : isLoopback(address) ? 2 : 1);
  const own = Object.values(networkInterfaces())
    .flatMap((list = []) =>
      list.flatMap(({ address }) => (address.startsWith('fe80:') ? [] : (parseAddress(address) ?? []))),
    )
    .sort((a, b) => rank(a) - rank(b) || a.family - b.family);
  return postfix.servers.map((server) => own.filter((address) => serverAt(postfix, address) === server));
}

function worse(before: Dialogue, { failure, recipients }: Dialogue): string | undefined {
  if (failure && failure.step !== before.failure?.step) {
    const pause =
      failure.step === 'greeting'
        ? '. If smtpd died, Postfix starts none for a minute, unless you restart it'
        : '';
    return `fails at ${failure.step}: ${failure.cause}${pause}`;
  }
  const taken = before.recipients.filter(({ code }) => code < 300).map(({ recipient }) => recipient);
  const lost = recipients.find(({ code, recipient }) => code >= 300 && taken.includes(recipient));
  return lost && `refuses ${lost.recipient}: ${lost.line}`;
}

export async function beginProof(postfix: Postfix, config: Config | undefined, port: number): Promise<Proof> {
  const recipients = config?.domains.slice(0, MAX_DOMAINS).map((domain) => `postmaster@${domain}`) ?? [];
  const name = config?.mx[0]?.name ?? postfix.main('myhostname');
  const call = (address: Address): Promise<Dialogue> =>
    holdDialogue({
      address: address.text,
      port,
      from: sourceFor(postfix, address).text,
      name,
      recipients,
      timeout: TIMEOUT,
    });
  const first = async (addresses: Address[]): Promise<{ address: Address; before: Dialogue }[]> => {
    for (const address of addresses) {
      const before = await call(address);
      if (before.failure?.step !== 'connect') return [{ address, before }];
    }
    return [];
  };
  const visits = (await Promise.all(addressesOf(postfix, config).map(first))).flat();
  const sound = visits.filter(({ before }) => before.failure?.step !== 'greeting');
  return {
    addresses: sound.map(({ address }) => address.text),
    async repeat() {
      for (const { address, before } of sound) {
        const harm = worse(before, await call(address));
        if (harm) throw new Error(`Postfix at ${address.text} then ${harm}`);
      }
    },
  };
}
