/** A zone as the messages of an AXFR (RFC 5936). */
import { RCODE, RECORD_FIXED_BYTES, TYPE } from '../../protocols/dns/protocol.js';
import type { Query } from '../../protocols/dns/query.js';
import type { RRset } from '../../protocols/dns/records.js';
import { writeResponse } from './response.js';
import { encodeTemplate } from './template.js';
import { rrsetAt, type Zone } from './zone.js';

/** Compression reaches no further. A larger record gets a message of its own. */
const MESSAGE_BYTES = 16_000;

/** The zone as it is now, even if it rotates meanwhile. Each message is encoded when it is asked for. */
export function transferOf(zone: Zone, request: Buffer, query: Query): Iterable<Buffer> {
  const soa = rrsetAt(zone, zone.apex, TYPE.SOA)!;
  const rrsets = [soa];
  for (const node of zone.nodes.values()) {
    for (const rrset of node.values()) if (rrset !== soa) rrsets.push(rrset);
  }
  rrsets.push(soa);
  return messagesOf(rrsets, (answer) => {
    const template = encodeTemplate(zone.apex, { answer });
    return writeResponse(request, query, { rcode: RCODE.NOERROR, template }, 'tcp');
  });
}

function* messagesOf(rrsets: readonly RRset[], encode: (answer: RRset[]) => Buffer): Generator<Buffer> {
  let answer: RRset[] = [];
  let bytes = 0;
  for (const rrset of rrsets) {
    for (const item of rrset.data) {
      const size = rrset.owner.length + RECORD_FIXED_BYTES + item.length;
      if (bytes + size > MESSAGE_BYTES) {
        yield encode(answer);
        [answer, bytes] = [[], 0];
      }
      answer.push({ ...rrset, data: [item] });
      bytes += size;
    }
  }
  yield encode(answer);
}
