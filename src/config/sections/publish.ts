/** The `[publish]` section, and what a configuration means for publishing. */
import { z } from 'zod';
import * as field from '../fields.js';
import type { Config } from '../schema.js';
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

/** Whether other servers answer for us, so that the gate must go by what they say. */
export function follows({ publish, dns }: Config): boolean {
  return publish !== undefined || (dns?.secondaries.length ?? 0) > 0;
}

export function pushes({ publish }: Config): boolean {
  return publish?.server !== undefined || publish?.command !== undefined;
}

/** Whether this node gives MX sets out, by any way. */
export function publishes(config: Config): boolean {
  return config.dns !== undefined || pushes(config);
}

export function checkEvery({ publish, rotation }: Config): number {
  return publish?.check_every ?? Math.min(10_000, (rotation?.interval ?? Infinity) / 10);
}

export function* publishProblems(config: Config): Generator<string> {
  if (!config.publish) return;
  if (config.rotation?.activation === 'query') {
    yield 'rotation.activation = "query" needs to see every query, but with [publish] other servers answer them. Use "clock".';
  }
  const { server, key, zone, command } = config.publish;
  if (server && command) yield 'publish has both server and command. Keep one.';
  if (server && !key) {
    yield 'publish.server needs publish.key, to sign the updates. Add key = { file = "update.key" }.';
  }
  if (!server && (key || zone)) {
    yield `publish.${key ? 'key' : 'zone'} is for updates, but publish.server is missing. Add it, or remove the key.`;
  }
  for (const domain of config.domains) {
    if (zone === undefined || `.${domain}`.endsWith(`.${zone}`)) continue;
    yield `publish.zone (${zone}) does not hold ${domain}. Remove it, and each domain's zone is looked up.`;
  }
}
