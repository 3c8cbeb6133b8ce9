/** The `[publish]` section. */
import { z } from 'zod';
import * as field from '../fields.js';
import { tsigKey } from './tsig-key.js';

const server = field.parsed(
  (text) => field.parseHostPort(text, 53),
  'the address of a name server. Write it like "192.0.2.53" or "[2001:db8::53]:5353".',
);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- Config is derived from it
export function publishSchema(path: z.ZodType<string, string>, command: z.ZodType<string[]>) {
  return field.table({
    server: server.optional().describe('Your primary name server, which gets RFC 2136 updates over TCP.'),
    key: tsigKey(path).optional().describe('The TSIG key that signs the updates.'),
    zone: field.name
      .optional()
      .describe('The zone that holds the domains. By default, `server` is asked for each.'),
    command: command.optional().describe('A command that publishes the MX set, in place of `server`.'),
    timeout: field
      .duration(100, 600_000)
      .prefault('30s')
      .describe("How long one domain's update, or the command, may take."),
    check: field
      .filledList(server)
      .optional()
      .describe(
        "The name servers to follow. By default `dns.secondaries`, or else each domain's NS records.",
      ),
    check_every: field
      .duration(100, 600_000)
      .optional()
      .describe(
        'How often they are asked. By default 10 s, or a tenth of `rotation.interval` if that is less.',
      ),
  });
}
