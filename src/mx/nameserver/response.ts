/** Puts a response together from the query's own id, flags and question, and a template's bytes. */
import type { Outcome } from './lookup.js';
import { DNSSEC_OK, FLAG, HEADER_BYTES, QUESTION_TAIL_BYTES, TYPE } from '../../protocols/dns/protocol.js';
import type { Edns, Query } from '../../protocols/dns/query.js';

export type Transport = 'udp' | 'tcp';

const PLAIN_UDP_BYTES = 512;
/** Fits the smallest IPv6 MTU, so a response is never fragmented. */
const EDNS_UDP_BYTES = 1232;
const TCP_BYTES = 0xffff;
const OPT_BYTES = 11;
const ECHOED_FLAGS = FLAG.OPCODE | FLAG.RD | FLAG.CD;

function sizeLimit(transport: Transport, edns: Edns | undefined): number {
  if (transport === 'tcp') return TCP_BYTES;
  return Math.min(Math.max(edns?.udpBytes ?? 0, PLAIN_UDP_BYTES), EDNS_UDP_BYTES);
}

/** An answer that does not fit, with `reserve` bytes to spare, is left out whole, and TC is set. */
export function writeResponse(
  message: Buffer,
  { question, edns }: Query,
  { rcode, template }: Outcome,
  transport: Transport,
  reserve = 0,
): Buffer {
  const nameBytes = question?.name.length ?? 0;
  const bodyStart = HEADER_BYTES + (question ? nameBytes + QUESTION_TAIL_BYTES : 0);
  const fixedBytes = bodyStart + (edns ? OPT_BYTES : 0);
  const room = sizeLimit(transport, edns) - fixedBytes - reserve;
  const cut = template?.cuts.find(({ body }) => body.length <= room);

  // Every byte of it is written below.
  const response = Buffer.allocUnsafe(fixedBytes + (cut?.body.length ?? 0));
  // For so few bytes a loop is faster than Buffer.copy.
  for (let index = 0; index < bodyStart; index++) response[index] = message[index]!;

  let flags = FLAG.QR | (message.readUInt16BE(2) & ECHOED_FLAGS) | (rcode & 0xf);
  if (template) flags |= (template.authoritative ? FLAG.AA : 0) | (cut ? 0 : FLAG.TC);
  response.writeUInt16BE(flags, 2);
  response.writeUInt16BE(question ? 1 : 0, 4);
  response.writeUInt16BE(template && cut ? template.answers : 0, 6);
  response.writeUInt16BE(template && cut ? template.authorities : 0, 8);
  response.writeUInt16BE((cut?.additionals ?? 0) + (edns ? 1 : 0), 10);

  if (template && cut) {
    response.set(cut.body, bodyStart);
    const shift = nameBytes - template.anchorBytes;
    if (shift > 0) {
      for (const offset of template.pointers) {
        if (offset >= cut.body.length) break;
        response.writeUInt16BE(cut.body.readUInt16BE(offset) + shift, bodyStart + offset);
      }
    }
  }
  if (edns) writeOpt(response, rcode, edns);
  return response;
}

function writeOpt(response: Buffer, rcode: number, edns: Edns): void {
  const start = response.length - OPT_BYTES;
  response[start] = 0; // The root.
  response.writeUInt16BE(TYPE.OPT, start + 1);
  response.writeUInt16BE(EDNS_UDP_BYTES, start + 3);
  response[start + 5] = rcode >> 4;
  response[start + 6] = 0; // The version.
  response.writeUInt16BE(edns.dnssecOk ? DNSSEC_OK : 0, start + 7);
  response.writeUInt16BE(0, start + 9); // No options.
}
