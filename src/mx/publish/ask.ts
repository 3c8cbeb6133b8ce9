/** Questions to one name server. */
import { Packet } from 'dns2';
import { encodeRequest, FLAG, RCODE, TYPE } from '../../protocols/dns/protocol.js';
import { messageOf } from '../../base/errors.js';
import type { HostPort } from '../../base/net/host-port.js';
import { exchange, type Limits, rcodeName } from './exchange.js';

export const ASK_TIMEOUT = 2000;

export interface MxAnswer {
  /** By preference, in lower case. Empty if the domain has none. */
  readonly records: readonly { readonly priority: number; readonly exchange: string }[];
  /** Seconds for which a resolver may keep the answer. */
  readonly ttl: number;
}

export type MxResult =
  (MxAnswer & { readonly kind: 'answer' }) | { readonly kind: 'failed'; readonly cause: string };

/** Resolves with a response that says what there is, or that there is nothing. Rejects otherwise. */
export async function ask(
  server: HostPort,
  { name, type, recurse = false }: { name: string; type: number; recurse?: boolean },
  limits: Limits,
): Promise<Packet> {
  const request = encodeRequest(Packet.uuid(), recurse ? FLAG.RD : 0, name, type);
  const response = Packet.parse(await exchange(server, request, limits));
  const { rcode, aa, ancount, nscount } = response.header;
  if (rcode !== RCODE.NOERROR && rcode !== RCODE.NXDOMAIN) throw new Error(rcodeName(rcode));
  // dns2 leaves out the records that it cannot read.
  const whole = response.answers.length === ancount && response.authorities.length === nscount;
  const [question] = response.questions;
  if (!whole || question?.name.toLowerCase() !== name || question.type !== type) {
    throw new Error('the response is malformed');
  }
  if (!aa && !recurse) throw new Error('it is not authoritative');
  return response;
}

/** The MX set that one authoritative server gives for a domain, named in lower-case ASCII. Never rejects. */
export async function askMx(
  server: HostPort,
  domain: string,
  limits: Limits = { timeout: ASK_TIMEOUT },
): Promise<MxResult> {
  try {
    const { answers, authorities } = await ask(server, { name: domain, type: TYPE.MX }, limits);
    const records = answers
      .filter(({ type, name }) => type === TYPE.MX && name.toLowerCase() === domain)
      .map(({ priority = 0, exchange = '' }) => ({ priority, exchange: exchange.toLowerCase() }))
      .sort((a, b) => a.priority - b.priority);
    // That there is nothing is cached for as long as the SOA record says (RFC 2308 5).
    const cached = answers.length > 0 ? answers : authorities.filter(({ type }) => type === TYPE.SOA);
    const ttls = cached.map(({ ttl, minimum = ttl }) => Math.min(ttl, minimum));
    return { kind: 'answer', records, ttl: Math.max(0, ...ttls) };
  } catch (error) {
    return { kind: 'failed', cause: messageOf(error) };
  }
}

/** The zone in which a server keeps a name: the owner of the SOA record that it shows for it. */
export async function askZone(server: HostPort, name: string, limits: Limits): Promise<string> {
  const { answers, authorities } = await ask(server, { name, type: TYPE.SOA }, limits);
  // An update that adds records beside a CNAME is ignored without an error (RFC 2136 3.4.2.2).
  if (answers.some(({ type }) => type === TYPE.CNAME)) throw new Error('it is an alias (CNAME)');
  const zone = [...answers, ...authorities].find(({ type }) => type === TYPE.SOA)?.name.toLowerCase();
  if (zone === undefined) throw new Error('the response has no SOA record');
  return zone;
}
