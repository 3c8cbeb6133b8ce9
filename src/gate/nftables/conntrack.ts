/** Asks the kernel's connection tracking about a connection that the MTA describes. */
import { endianness } from 'node:os';
import { addressFromBytes, type Family, writeAddress } from '../../base/net/address.js';
import { BITS } from '../../base/net/ranges.js';
import type { Attempt, Connection } from '../gate.js';
import type { Admission } from '../program.js';
import { ADMISSIONS, labelOf } from './labels.js';
import { attribute, findAttribute, message, nested, PREAMBLE } from './message.js';
import type { NetlinkSocket } from './socket.js';

// From linux/netfilter/nfnetlink_conntrack.h and nf_conntrack_common.h.
const CT_GET = (1 << 8) | 1;
const CTA = { original: 1, reply: 2, status: 3, labels: 22 };
const TUPLE = { addresses: 1, protocol: 2 };
const ADDRESS = { 4: { source: 1, destination: 2 }, 6: { source: 3, destination: 4 } };
const PROTOCOL = { number: 1, sourcePort: 2, destinationPort: 3 };
const IPS_NAT_MASK = 0x30;
const TCP = 6;
const ADDRESS_FAMILY = { 4: 2, 6: 10 };
/** The labels are an array of the kernel's `long`, so on a big-endian host each 8 bytes are reversed. */
const BYTE_ORDER = endianness() === 'LE' ? 0 : 7;

export interface Tracked {
  /** Absent if our rules did not see its SYN. */
  readonly admission?: Admission;
  /** The connection as the sender made it, if NAT has changed it. */
  readonly original?: Connection;
}

function template(family: Family): Buffer {
  const blank = Buffer.alloc(family === 4 ? 4 : 16);
  const { source, destination } = ADDRESS[family];
  const addresses = nested(TUPLE.addresses, [attribute(source, blank), attribute(destination, blank)]);
  const tcp = nested(TUPLE.protocol, [
    attribute(PROTOCOL.number, Buffer.of(TCP)),
    attribute(PROTOCOL.sourcePort, Buffer.alloc(2)),
    attribute(PROTOCOL.destinationPort, Buffer.alloc(2)),
  ]);
  return message({ type: CT_GET, family: ADDRESS_FAMILY[family] }, [nested(CTA.reply, [addresses, tcp])]);
}

/** This runs for every connection, so the request is built once and its tuple overwritten. */
const REQUESTS = { 4: template(4), 6: template(6) };

function admissionIn(labels: Buffer | undefined): Admission | undefined {
  const isSet = (label: number): boolean =>
    !!((labels?.[(label >> 3) ^ BYTE_ORDER] ?? 0) & (1 << (label & 7)));
  return ADMISSIONS.find((admission) => isSet(labelOf(admission)));
}

/** A value of another size counts as absent. */
const ofSize = (size: number, value: Buffer | undefined): Buffer | undefined =>
  value?.length === size ? value : undefined;

function connectionIn(tuple: Buffer | undefined, family: Family): Connection | undefined {
  const [addresses, tcp] = [findAttribute(tuple, TUPLE.addresses), findAttribute(tuple, TUPLE.protocol)];
  const client = ofSize(BITS[family] / 8, findAttribute(addresses, ADDRESS[family].source));
  const server = ofSize(BITS[family] / 8, findAttribute(addresses, ADDRESS[family].destination));
  const port = (type: number): number => ofSize(2, findAttribute(tcp, type))?.readUInt16BE(0) ?? 0;
  if (!client || !server) return undefined;
  return {
    client: addressFromBytes(client),
    clientPort: port(PROTOCOL.sourcePort),
    server: addressFromBytes(server),
    serverPort: port(PROTOCOL.destinationPort),
  };
}

/** Looks it up by the MTA's replies, whose addresses and ports are what the MTA sees, whatever NAT did. */
export function track(
  socket: NetlinkSocket,
  { client, clientPort, server }: Attempt,
  serverPort: number,
): Tracked | undefined {
  if (client.family !== server.family) return undefined;
  const request = REQUESTS[client.family];
  writeAddress(client, request, writeAddress(server, request, PREAMBLE + 12) + 4);
  request.writeUInt16BE(serverPort, request.length - 12);
  request.writeUInt16BE(clientPort, request.length - 4);
  const entry = socket.get(request);
  if (!entry) return undefined;
  const translated =
    (ofSize(4, findAttribute(entry, CTA.status, PREAMBLE))?.readUInt32BE(0) ?? 0) & IPS_NAT_MASK;
  return {
    admission: admissionIn(findAttribute(entry, CTA.labels, PREAMBLE)),
    original: translated
      ? connectionIn(findAttribute(entry, CTA.original, PREAMBLE), client.family)
      : undefined,
  };
}
