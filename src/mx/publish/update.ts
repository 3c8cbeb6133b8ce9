/** Replaces a domain's records on its primary server, by one signed RFC 2136 update. */
import { Packet } from 'dns2';
import type { Clock } from '../../base/clock.js';
import { CLASS, encodeRequest, RCODE, TYPE, words } from '../../protocols/dns/protocol.js';
import type { RRset } from '../../protocols/dns/records.js';
import { signRequest, type TsigKey } from '../../protocols/dns/tsig.js';
import { messageOf } from '../../base/errors.js';
import type { HostPort } from '../../base/net/host-port.js';
import { askZone } from './ask.js';
import { type Limits, overTcp, rcodeName } from './exchange.js';

const OPCODE_UPDATE = 5 << 11;
const ADVICE: Readonly<Record<string, string>> = {
  REFUSED: 'Let the key update these records there.',
  NOTAUTH: "Check that it is the zone's primary, and that it lets the key update it.",
  NOTZONE: 'Check publish.zone.',
};

export interface UpdateTarget {
  readonly server: HostPort;
  readonly key: TsigKey;
  readonly zone?: string | undefined;
}

/** A record of class ANY deletes the set (RFC 2136 2.5.2). The server applies all of an update or none. */
function encodeUpdate(zone: string, sets: readonly RRset[]): Buffer {
  const changes = sets.flatMap(({ owner, type, ttl, data }) => {
    const name = Buffer.from(owner, 'latin1');
    const add = (each: Buffer): Buffer =>
      Buffer.concat([name, words(type, CLASS.IN, ttl >>> 16, ttl, each.length), each]);
    return [Buffer.concat([name, words(type, CLASS.ANY, 0, 0, 0)]), ...data.map(add)];
  });
  return Buffer.concat([
    encodeRequest(Packet.uuid(), OPCODE_UPDATE, zone, TYPE.SOA, changes.length),
    ...changes,
  ]);
}

/** Rejects with what went wrong. The update may have been applied even so. */
export async function sendUpdate(
  { server, key, zone }: UpdateTarget,
  domain: string,
  sets: readonly RRset[],
  clock: Clock,
  limits: Limits,
): Promise<void> {
  zone ??= await askZone(server, domain, limits).catch((error: unknown) => {
    throw new Error(`cannot learn its zone: ${messageOf(error)}`);
  });
  const { message, checkResponse } = signRequest(encodeUpdate(zone, sets), key, clock.now());
  const response = await overTcp(server, message, limits);
  const rcode = response.readUInt16BE(2) & 0xf;
  const unproven = checkResponse(response, clock.now());
  if (rcode !== RCODE.NOERROR) {
    const name = rcodeName(rcode);
    throw new Error(`${name}: ${unproven ?? ADVICE[name] ?? "See that server's log."}`);
  }
  if (unproven) throw new Error(unproven);
}
