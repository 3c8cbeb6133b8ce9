/** The record sets that follow the rotation. */
import { toName, TYPE, MAX_TTL, words, type Name } from '../protocols/dns/protocol.js';
import type { RRset } from '../protocols/dns/records.js';

/** In draft-nurpmeso-smtp-tls-srv this port announces STARTTLS, and any other implicit TLS. */
export const TLS_SRV = { weight: 0, port: 25 } as const;

/** Of the host at this place in the set: 10 for the primary, then 20 and 30. */
export function preferenceAt(index: number): number {
  return (index + 1) * 10;
}

export function srvOwner(apex: Name): Name {
  return `\x09_smtp-tls\x04_tcp${apex}` as Name;
}

export function rotatingSets(
  apex: Name,
  mx: { ttl: number; names: readonly string[] },
  tlsSrv = false,
): RRset[] {
  const ttl = Math.min(Math.max(Math.floor(mx.ttl), 0), MAX_TTL);
  const set = (owner: Name, type: number, ...fields: number[]): RRset => ({
    owner,
    type,
    ttl,
    rotates: true,
    data: mx.names.map((name, index) =>
      Buffer.concat([words(preferenceAt(index), ...fields), Buffer.from(toName(name), 'latin1')]),
    ),
  });
  return [
    set(apex, TYPE.MX),
    ...(tlsSrv ? [set(srvOwner(apex), TYPE.SRV, TLS_SRV.weight, TLS_SRV.port)] : []),
  ];
}
