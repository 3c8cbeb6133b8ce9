/** The set that the sidecar hands to `publish.command`, as src/mx/publish/command.ts writes it. */
import type { Readable } from 'node:stream';
import { z } from 'zod';
import { ConfigError } from '../../base/errors.js';
import { decodeText } from '../../base/text.js';
import * as field from '../../config/fields.js';
import { MAX_TTL } from '../../protocols/dns/protocol.js';

const MAX_BYTES = 4 * 1024 * 1024;
const WHERE = 'The sidecar runs this command: see docs/dns.md#cloudflare-and-route-53.';

const word = field.integer(0, 65_535);
// An empty list would delete the set.
const schema = z.object({
  domains: z.array(field.name).min(1),
  ttl: field.integer(0, MAX_TTL),
  mx: z.array(z.object({ priority: word, exchange: field.name })).min(1),
  srv: z
    .array(z.object({ priority: word, weight: word, port: word, target: field.name }))
    .min(1)
    .optional(),
});

export type Input = z.output<typeof schema>;

/** Only an SRV record has a weight and a port. */
export interface Target {
  readonly priority: number;
  readonly weight?: number;
  readonly port?: number;
  readonly target: string;
}

export interface RecordSet {
  readonly name: string;
  readonly type: 'MX' | 'SRV';
  readonly ttl: number;
  readonly records: readonly Target[];
}

export function setsOf({ ttl, mx, srv }: Input, domain: string): RecordSet[] {
  const records = mx.map(({ priority, exchange }) => ({ priority, target: exchange }));
  const sets: RecordSet[] = [{ name: domain, type: 'MX', ttl, records }];
  if (srv) sets.push({ name: `_smtp-tls._tcp.${domain}`, type: 'SRV', ttl, records: srv });
  return sets;
}

/** The record's data as a zone file has it. */
export function dataOf({ priority, weight, port, target }: Target): string {
  return [priority, weight, port, `${target}.`].filter((part) => part !== undefined).join(' ');
}

export async function readBounded(stream: AsyncIterable<Uint8Array>, what: string): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of stream) {
    if ((size += chunk.length) > MAX_BYTES) throw new Error(`${what} is larger than 4 MiB`);
    chunks.push(chunk);
  }
  return decodeText(Buffer.concat(chunks));
}

/** Undefined if it is not JSON. The parser's own message quotes the text, which may hold a secret. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export async function readInput(stdin: Readable & { isTTY?: boolean }): Promise<Input> {
  const json = stdin.isTTY ? undefined : parseJson(await readBounded(stdin, 'standard input'));
  if (json === undefined) throw new ConfigError(`standard input must be an MX set, as JSON. ${WHERE}`);
  const { data, error } = schema.safeParse(json);
  if (data) return data;
  const faults = error.issues.slice(0, 3).map(({ path, message }) => `${path.join('.')}: ${message}`);
  throw new ConfigError(`standard input is not an MX set (${faults.join('; ')}). ${WHERE}`);
}
