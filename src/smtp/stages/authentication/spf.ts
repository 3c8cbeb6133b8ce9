/** SPF (RFC 7208) for the envelope sender, or for the HELO name where the sender is null. */
import { type Address, addressBytes, addressFromBytes } from '../../../base/net/address.js';
import { parseMailbox, splitDoubt } from '../../../base/net/mailbox.js';
import { parseName } from '../../../base/net/name.js';
import type { Resolver } from '../../../protocols/dns/resolver.js';
import { resolverFor } from '../lookup-shares.js';
import { oncePerMessage } from '../per-message.js';
import type { SessionView } from '../stage.js';
import type { Library } from './library.js';
import { Lookups, type Resolve } from './lookups.js';

/** RFC 7208 4.6.4. No SMTP command waits this long: a late result serves the end of the message. */
const TIME_LIMIT = 20_000;

export interface SpfIdentity {
  readonly identity: 'mailfrom' | 'helo';
  /** Absent if the sender gave no domain name. */
  readonly domain?: string;
}

export interface SpfOutcome extends SpfIdentity {
  readonly result: string;
  /** It passed, and would not have from just anywhere. */
  readonly selective?: boolean;
}

export function spfIdentity({ helo, message: { sender } }: SessionView): SpfIdentity {
  return sender === ''
    ? { identity: 'helo', domain: parseName(helo) }
    : { identity: 'mailfrom', domain: parseName(parseMailbox(sender).domain) };
}

/** The same address in the next /8 (IPv6: /16). No one sender holds both. */
function stranger(client: Address): Address {
  const bytes = addressBytes(client);
  const index = client.family === 4 ? 0 : 1;
  bytes.writeUInt8(bytes.readUInt8(index) ^ 1, index);
  return addressFromBytes(bytes);
}

async function checkSpf(
  library: Pick<Library, 'spf'>,
  resolver: Resolver,
  session: SessionView,
): Promise<SpfOutcome> {
  const { peer, helo, host, message } = session;
  const who = spfIdentity(session);
  if (!peer.client || !who.domain) return { ...who, result: 'none' };
  const [reading] = splitDoubt(message.sender);
  const sender = `${reading.slice(0, reading.lastIndexOf('@') + 1) || '@'}${who.domain}`;
  const resultFor = async ({ text: ip }: Address, resolve: Resolve): Promise<string> =>
    (await library.spf({ sender, ip, helo, mta: host, resolver: resolve, strict: true })).status.result;

  const lookups = new Lookups(resolver);
  const result = await lookups.within(TIME_LIMIT, resultFor(peer.client, lookups.resolve));
  // Trying a stranger on the same answers finds `+all` however it is spelt: in an include, as `/1`, as `a/0`.
  const selective = result === 'pass' && (await resultFor(stranger(peer.client), lookups.recall)) !== 'pass';
  return { ...who, result, selective };
}

const checkOnce = oncePerMessage<Promise<SpfOutcome>>();

/** Checked once for each message, however many stages ask. */
export function spfOf(
  library: Pick<Library, 'spf'>,
  resolver: Resolver,
  session: SessionView,
): Promise<SpfOutcome> {
  return checkOnce(session.message, () => checkSpf(library, resolverFor(resolver, session), session));
}
