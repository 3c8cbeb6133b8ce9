/** The `[resolver]` section. */
import type { z } from 'zod';
import * as field from '../fields.js';

const server = field.parsed(
  (text) => field.parseHostPort(text, 53),
  'the address of a resolver. Write it like "127.0.0.1" or "[::1]:5353".',
);

export const resolverSchema = field
  .table({
    servers: field
      .filledList(server)
      .optional()
      .describe("The resolvers to ask, in order, as `ADDRESS` or `ADDRESS:PORT`. By default, the system's."),
    timeout: field
      .duration(100, 60_000)
      .prefault('5s')
      .describe('How long one lookup may take, retries included.'),
  })
  .prefault({});

export type ResolverSettings = z.output<typeof resolverSchema>;
