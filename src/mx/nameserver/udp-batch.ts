/**
 * Answers the queries that wait on a UDP socket with two system calls, where Node would make two for each.
 * The layouts are those of 64-bit little-endian Linux.
 */
import type { Socket } from 'node:dgram';
import koffi from 'koffi';
import { addressFromBytes } from '../../base/net/address.js';
import type { Respond } from './responder.js';

const BATCH = 64;
/** Longer than any response over UDP. A query that is cut to this gets FORMERR. */
const SLOT_BYTES = 4096;
/** `struct sockaddr_in6`, rounded up. */
const NAME_BYTES = 32;
const HEADER = { bytes: 64, name: 0, nameLength: 8, vector: 16, vectorCount: 24, length: 56 };
const VECTOR = { bytes: 16, base: 0, length: 8 };
const DONT_WAIT = 0x40;

const libc = koffi.load(null);
const receiveMany = libc.func('int recvmmsg(int, void *, uint32_t, int, void *)');
const sendMany = libc.func('int sendmmsg(int, void *, uint32_t, int)');

/** `struct mmsghdr` for each message of a batch, with the memory that they point to. */
class Messages {
  readonly headers = Buffer.alloc(BATCH * HEADER.bytes);
  readonly names = Buffer.alloc(BATCH * NAME_BYTES);
  readonly vectors = Buffer.alloc(BATCH * VECTOR.bytes);
  readonly data = Buffer.alloc(BATCH * SLOT_BYTES);

  constructor() {
    const { headers, names, vectors, data } = this;
    for (let index = 0; index < BATCH; index++) {
      const [header, vector] = [index * HEADER.bytes, index * VECTOR.bytes];
      headers.writeBigUInt64LE(koffi.address(names) + BigInt(index * NAME_BYTES), header + HEADER.name);
      headers.writeUInt32LE(NAME_BYTES, header + HEADER.nameLength);
      headers.writeBigUInt64LE(koffi.address(vectors) + BigInt(vector), header + HEADER.vector);
      headers.writeUInt32LE(1, header + HEADER.vectorCount);
      vectors.writeBigUInt64LE(koffi.address(data) + BigInt(index * SLOT_BYTES), vector + VECTOR.base);
      vectors.writeUInt32LE(SLOT_BYTES, vector + VECTOR.length);
    }
  }
}

function clientAt(names: Buffer, at: number, family: 4 | 6): string {
  if (family === 6) return addressFromBytes(names.subarray(at + 8, at + 24)).text;
  return `${names[at + 4]}.${names[at + 5]}.${names[at + 6]}.${names[at + 7]}`;
}

/** Node has no public way to it. Throws if this one no longer leads there. */
function descriptorOf(socket: Socket): number {
  const state = Object.getOwnPropertySymbols(socket).find(
    ({ description }) => description === 'state symbol',
  );
  const fd = state && (socket as unknown as Record<symbol, { handle?: { fd?: number } }>)[state]?.handle?.fd;
  if (typeof fd !== 'number' || fd < 0) throw new Error('the socket has no descriptor');
  return fd;
}

/** Returns the function that answers one batch. It must not be called once the socket is closed. */
export function batchAnswerer(socket: Socket, family: 4 | 6, respond: Respond): () => void {
  const fd = descriptorOf(socket);
  const [queries, responses] = [new Messages(), new Messages()];

  return () => {
    const count = receiveMany(fd, queries.headers, BATCH, DONT_WAIT, null) as number;
    let ready = 0;
    for (let index = 0; index < count; index++) {
      const [start, name] = [index * SLOT_BYTES, index * NAME_BYTES];
      const end = start + queries.headers.readUInt32LE(index * HEADER.bytes + HEADER.length);
      const response = respond(
        queries.data.subarray(start, end),
        'udp',
        clientAt(queries.names, name, family),
      );
      if (!(response instanceof Buffer)) continue;
      responses.data.set(response, ready * SLOT_BYTES);
      responses.vectors.writeUInt32LE(response.length, ready * VECTOR.bytes + VECTOR.length);
      for (let at = 0; at < NAME_BYTES; at++)
        responses.names[ready * NAME_BYTES + at] = queries.names[name + at]!;
      ready++;
    }
    // The kernel stops at a response that it will not take. That one is lost, and its client asks again.
    for (let sent = 0; sent < ready; sent++) {
      sent += Math.max(
        0,
        sendMany(fd, responses.headers.subarray(sent * HEADER.bytes), ready - sent, DONT_WAIT) as number,
      );
    }
  };
}
