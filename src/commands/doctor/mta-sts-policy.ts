/** Fetches and reads a domain's MTA-STS policy (RFC 8461). */
import { once } from 'node:events';
import type { IncomingMessage } from 'node:http';
import { get } from 'node:https';
import { decodeText } from '../../base/text.js';
import { messageOf } from '../../base/errors.js';
import type { Resolver } from '../../protocols/dns/resolver.js';

const MAX_POLICY = 65_536;
const TIMEOUT = 4000;

export interface Policy {
  readonly kind: 'policy';
  readonly mode: string;
  readonly patterns: readonly string[];
}
export type PolicyResult = Policy | { kind: 'absent' } | { kind: 'failed'; cause: string };

export function parsePolicy(text: string): Policy {
  const fields = text.split('\n').map((line) =>
    line
      .toLowerCase()
      .split(':', 2)
      .map((part) => part.trim()),
  );
  const values = (key: string): string[] => fields.flatMap(([name, value]) => (name === key && value) || []);
  const [mode] = values('mode');
  if (values('version')[0] !== 'stsv1' || !mode) throw new Error('it is not an MTA-STS policy');
  return { kind: 'policy', mode, patterns: values('mx').map((pattern) => pattern.replace(/\.$/, '')) };
}

/** A wildcard stands for exactly one label (RFC 8461 4.1). */
export function permits({ patterns }: Policy, name: string): boolean {
  return patterns.includes(name) || patterns.includes(name.replace(/^[^.]+/, '*'));
}

/** Follows no redirect (RFC 8461 3.3), so no host is contacted but the one that DNS names. */
async function download(host: string, servername: string, signal: AbortSignal): Promise<Policy> {
  const path = '/.well-known/mta-sts.txt';
  const request = get({ host, servername, path, headers: { host: servername }, agent: false, signal });
  const timer = setTimeout(() => request.destroy(new Error('it did not answer in time')), TIMEOUT);
  try {
    const [response] = (await once(
      request.on('error', () => {}),
      'response',
    )) as [IncomingMessage];
    if (response.statusCode !== 200) throw new Error(`it answered ${response.statusCode}`);
    let body = Buffer.alloc(0);
    for await (const chunk of response as AsyncIterable<Buffer>) {
      body = Buffer.concat([body, chunk]);
      if (body.length > MAX_POLICY) throw new Error('it is larger than 64 KiB');
    }
    return parsePolicy(decodeText(body));
  } finally {
    clearTimeout(timer);
    request.destroy();
  }
}

export async function fetchPolicy(
  domain: string,
  resolver: Resolver,
  signal: AbortSignal,
): Promise<PolicyResult> {
  const record = await resolver.lookup(`_mta-sts.${domain}`, 'TXT');
  if (record.kind === 'failed') return record;
  if (record.kind !== 'found' || !record.records.some((text) => text.startsWith('v=STSv1'))) {
    return { kind: 'absent' };
  }
  const name = `mta-sts.${domain}`;
  const lookups = await Promise.all([resolver.lookup(name, 'A'), resolver.lookup(name, 'AAAA')]);
  const hosts = lookups.flatMap((lookup) => (lookup.kind === 'found' ? lookup.records.slice(0, 1) : []));
  if (hosts.length === 0) return { kind: 'failed', cause: `found no address for ${name}` };
  return Promise.any(hosts.map((host) => download(host, name, signal))).catch((error: AggregateError) => ({
    kind: 'failed',
    cause: `${name}: ${messageOf(error.errors[0])}`,
  }));
}
