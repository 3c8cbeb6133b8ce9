/** `[dns]`. */
import type { z } from 'zod';
import * as field from '../fields.js';
import { tsigKey } from './tsig-key.js';

const endpoint = field.parsed(
  (text) => field.parseHostPort(text, 53),
  'ADDRESS:PORT. Write it like "192.0.2.9:53".',
);

const rateLimit = field.table({
  responses_per_second: field
    .integer(0, 1_000_000)
    .default(50)
    .describe('How often one /24 or /56 gets the same answer. 0 is no limit.'),
  slip: field
    .integer(1, 10)
    .default(1)
    .describe('Past the limit, one query in this many is sent to TCP, and the others get no reply.'),
  exempt: field.list(field.cidr).default([]).describe('Clients with no limit. Loopback never has one.'),
});

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- Config is derived from it
export function dnsSchema(path: z.ZodType<string, string>) {
  return field.table({
    listen: field.filledList(endpoint).describe('Where to answer, on UDP and TCP.'),
    nameservers: field
      .list(
        field.table({
          name: field.name.describe('The host name.'),
          addresses: field.list(field.address).default([]).describe('Needed for a name inside the domain.'),
        }),
      )
      .default([])
      .describe('The NS records of each domain, unless its zone file has some.'),
    zones: field
      .list(
        field.table({
          domain: field.name.describe('One of `domains`.'),
          file: path.describe('Its zone file, unsigned. It is read again on reload.'),
        }),
      )
      .default([])
      .describe('Zone files to serve, with the MX set laid over them.'),
    rate_limit: rateLimit.prefault({}).describe('Response rate limiting on UDP.'),
    secondaries: field
      .list(
        field.table({
          address: endpoint.describe('Where it gets NOTIFY: `ADDRESS` or `ADDRESS:PORT`.'),
          key: tsigKey(path).describe('The TSIG key that signs NOTIFY and opens transfers.'),
        }),
      )
      .default([])
      .describe('Name servers that copy our zones. Nobody else may transfer them.'),
  });
}
