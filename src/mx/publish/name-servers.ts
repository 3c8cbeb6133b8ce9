/** Finds the servers that answer for a domain. */
import { getServers } from 'node:dns';
import { networkInterfaces } from 'node:os';
import { parseHostPort } from '../../config/fields.js';
import type { Config } from '../../config/schema.js';
import { TYPE } from '../../protocols/dns/protocol.js';
import { messageOf } from '../../base/errors.js';
import type { HostPort } from '../../base/net/host-port.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import { ask } from './ask.js';

export const MAX_SERVERS = 32;

/** Those that the configuration names. Undefined if they must be looked up. */
export function listedServers({ publish, dns }: Config): HostPort[] | undefined {
  const secondaries = dns?.secondaries.map(({ address }) => address) ?? [];
  return publish?.check ?? (secondaries.length > 0 ? secondaries : undefined);
}

async function nsNames({ resolver }: Config, name: string, signal?: AbortSignal): Promise<string[]> {
  let cause = 'no resolver is set';
  for (const server of resolver.servers ?? getServers().flatMap((text) => parseHostPort(text, 53) ?? [])) {
    try {
      const limits = { timeout: resolver.timeout, signal };
      const { answers } = await ask(server, { name, type: TYPE.NS, recurse: true }, limits);
      return answers.flatMap((record) => (record.name.toLowerCase() === name ? (record.ns ?? []) : []));
    } catch (error) {
      cause = messageOf(error);
    }
  }
  throw new Error(`cannot look up the NS records of ${name}: ${cause}`);
}

/** The record types of the address families that this host could reach a server in. */
function usableTypes(): ('A' | 'AAAA')[] {
  const own = Object.values(networkInterfaces()).flatMap((list) => list ?? []);
  const outward = own.filter(({ internal, address }) => !internal && !/^fe80:/i.test(address));
  const types = new Set(outward.map(({ family }) => (family === 'IPv4' ? 'A' : 'AAAA')));
  return types.size > 0 ? [...types] : ['A'];
}

/** By the NS records of the domain, or of the zone above that holds it. Rejects rather than leave one out. */
export async function findServers(
  config: Config,
  domain: string,
  resolver: Resolver,
  signal?: AbortSignal,
): Promise<HostPort[]> {
  let names = await nsNames(config, domain, signal);
  // The servers of a top-level domain only refer.
  for (let labels = domain.split('.').slice(1); names.length === 0 && labels.length > 1; labels.shift()) {
    names = await nsNames(config, labels.join('.'), signal);
  }
  const lookups = names.slice(0, MAX_SERVERS).flatMap((name) =>
    usableTypes().map(async (type) => {
      const lookup = await resolver.lookup(name, type);
      if (lookup.kind === 'failed') throw new Error(`cannot look up ${name}: ${lookup.cause}`);
      return lookup.kind === 'found' ? lookup.records : [];
    }),
  );
  const hosts = [...new Set((await Promise.all(lookups)).flat())];
  if (hosts.length === 0) throw new Error('it has no NS record with an address; list them in publish.check');
  if (Math.max(names.length, hosts.length) > MAX_SERVERS) {
    throw new Error(`it has over ${MAX_SERVERS} name server addresses; list some in publish.check`);
  }
  return hosts.map((host) => ({ host, port: 53 }));
}
