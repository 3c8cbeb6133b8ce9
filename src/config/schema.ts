/** Every configuration key, with its default and its description. Durations come out in milliseconds. */
import { evidenceSchema } from './sections/evidence.js';
import { resolve } from 'node:path';
import { z } from 'zod';
import { storeTlsSchema, storeUrl } from './sections/store.js';
import { dnsSchema } from './sections/dns.js';
import { gateSchema } from './sections/gate.js';
import type { Endpoint } from '../base/net/listen.js';
import { journalSchema } from './sections/journal.js';
import { allowlistSchema, denylistSchema } from './sections/lists.js';
import { publishSchema } from './sections/publish.js';
import { logSchema } from './sections/log.js';
import { metricsSchema } from './sections/metrics.js';
import { resolverSchema } from './sections/resolver.js';
import { accessSections } from './sections/access.js';
import { authenticationSections } from './sections/authentication.js';
import { envelopeSections } from './sections/envelope.js';
import { throttlingSections } from './sections/throttling.js';
import { headersSchema } from './sections/headers.js';
import { greylistSchema } from './sections/greylist.js';
import * as field from './fields.js';
import { delimiterKey } from './sections/stage.js';

const HOUR = 3_600_000;

const host = field.table({
  name: field.name.describe('The host name.'),
  addresses: field.filledList(field.address).describe('Its IPv4 and IPv6 addresses.'),
});

const command = z
  .union([field.text, z.array(field.text).min(1)], {
    error: 'must be a shell command in quotes, or a list of a program and its arguments.',
  })
  .transform((value) => (typeof value === 'string' ? ['/bin/sh', '-c', value] : value));

const rotation = field.table({
  groups: field.integer(2, 12).default(2).describe('How many groups the `mx` hosts form, in their order.'),
  interval: field
    .duration(1000, 24 * HOUR)
    .prefault('15m')
    .describe('How long each group is published.'),
  ttl: field.duration(0).prefault('10m').describe('The TTL of the MX records.'),
  grace: field.duration(0).prefault('5m').describe('How long a set stays live after its TTL has run out.'),
  activation: field
    .choice('clock', 'query')
    .prefault('clock')
    .describe(
      '`query` ends a set once its last answer has expired. Without `store`, it also waits for the first query. We must see them all.',
    ),
  hook: command.optional().describe('A command to run whenever the roles change.'),
});

function listener(directory: string): z.ZodType<{ listen: Endpoint }> {
  const place = (text: string): Endpoint | undefined => {
    const path = /^unix:(.+)$/i.exec(text.trim())?.[1]?.trim();
    if (path) return { kind: 'unix', path: resolve(directory, path) };
    const tcp = field.parseHostPort(text.trim().replace(/^inet:/i, ''));
    return tcp && { kind: 'tcp', ...tcp };
  };
  const account = z.union([field.text, z.int().transform(String)], { error: 'must be a name or a number.' });
  const mode = field.parsed(
    (text) => (/^0?[0-7]{3}$/.test(text.trim()) ? parseInt(text, 8) : undefined),
    'an octal mode. Write it like "0660".',
  );
  return field
    .table({
      listen: field
        .parsed(place, 'a place to listen. Write it like "127.0.0.1:10031" or "unix:PATH".')
        .describe('`ADDRESS:PORT` or `unix:PATH`.'),
      owner: account.optional().describe('The owner of a Unix socket.'),
      group: account.optional().describe('The group of a Unix socket.'),
      mode: mode.optional().describe('The mode of a Unix socket, such as `"0660"`.'),
    })
    .transform(({ listen, ...access }, context) => {
      if (listen.kind === 'unix') return { listen: { ...listen, ...access } };
      const message = 'applies to a Unix socket only. Remove it, or listen on "unix:PATH".';
      for (const key of Object.keys(access)) context.addIssue({ code: 'custom', path: [key], message });
      return { listen };
    });
}

/** The schema for a file in `directory`, against which its paths are resolved. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- Config is derived from it
export function configSchema(directory: string) {
  const path = field.text.transform((value) => resolve(directory, value));
  return field.table({
    domains: field.filledList(field.name).describe('The mail domains that share this pool of MX hosts.'),
    mode: field
      .choice('observe', 'enforce')
      .prefault('observe')
      .describe('`observe` refuses at the primary only. `enforce` turns failures away.'),
    preset: field
      .choice('default', 'thesis')
      .prefault('default')
      .describe('`thesis` is the published method exactly. It loses real mail.'),
    user: field
      .parsed(
        (text) => /^\w[\w.@-]{0,63}\$?$/.exec(text.trim())?.[0],
        'a user name. Write it like "mxfallback".',
      )
      .optional()
      .describe(
        '`serve` runs everything but the kernel gate in a second process, as this user, with no capability. Absent: one process.',
      ),
    state_dir: path
      .prefault('state')
      .describe('Holds the generated secret, the store, the journal and the control socket.'),
    store: storeUrl
      .optional()
      .describe('The URL of a Redis or Valkey that several machines share. Absent: this one is alone.'),
    store_tls: storeTlsSchema(path)
      .optional()
      .describe('Certificates for a `store` that starts with `rediss://`.'),
    control_socket: path
      .optional()
      .describe('For `status` and the other commands. Default: `control.sock` in `state_dir`.'),
    store_capacity: field
      .integer(1, 1_000_000_000)
      .default(4_000_000)
      .describe('Entries in each table of the store.'),
    hostname: field.name
      .optional()
      .describe("The header's `host=`. By default, the MTA's or this machine's name."),
    local_networks: field
      .list(field.cidr)
      .default([])
      .describe('Your own clients, whose mail is never held. Localhost and the `mx` addresses always count.'),
    recipient_delimiter: delimiterKey
      .optional()
      .describe(
        'The characters that start an extension, as in your MTA. Default: `+`, and any `local_sender.delimiter`.',
      ),
    mx: field.list(host).describe('The pool: 2 to 24 hosts. One is enough if nothing is gated or published.'),
    gate: gateSchema.prefault({}).describe('The fallback check.'),
    rotation: rotation.optional().describe('Absent: no rotation, and roles in the order listed.'),
    tls_srv: field.flag
      .default(false)
      .describe('Also publish `_smtp-tls._tcp` SRV records, which rotate with the MX set.'),
    dns: dnsSchema(path).optional().describe('The authoritative DNS server. Absent: off.'),
    publish: publishSchema(path, command)
      .optional()
      .describe('Push the MX set to other name servers, and follow them. Empty: follow only. Absent: off.'),
    policy: listener(directory).optional().describe('The Postfix policy service. Absent: off.'),
    milter: listener(directory).optional().describe('The milter. Absent: off.'),
    allowlist: allowlistSchema(path).describe('Senders that are admitted at every MX.'),
    denylist: denylistSchema(path).describe('Senders that are admitted nowhere.'),
    evidence: evidenceSchema
      .optional()
      .describe('Go also by what DNS says of a sender. Empty is complete. Absent: off.'),
    greylist: greylistSchema
      .prefault({})
      .describe(
        'Greylisting, by default for senders that were rescued or overflowed, and for those that a stage asks it for.',
      ),
    ...accessSections(path),
    ...throttlingSections,
    ...envelopeSections(path),
    ...authenticationSections(path),
    headers: headersSchema
      .optional()
      .describe("RFC 5322's field counts and address syntax. Milter only. Absent: off."),
    resolver: resolverSchema.describe('Where we look names up.'),
    journal: journalSchema
      .prefault({})
      .describe('The record in `state_dir` that `explain` and `report` read.'),
    metrics: metricsSchema.optional().describe('Prometheus metrics and a health check. Absent: off.'),
    log: logSchema.prefault({}).describe('Logging.'),
  });
}

export type Config = z.output<ReturnType<typeof configSchema>> & {
  /** The directory of the configuration file. Commands run in it. */
  readonly directory: string;
};
