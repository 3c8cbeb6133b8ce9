/**
 * DNS lookups that never reject and always end within the time-out. "There is nothing" stays apart from
 * "we could not find out", because only the first may count against a sender.
 */
import type { Resolver as NodeResolver } from 'node:dns/promises';
import { codeOf, messageOf } from '../../base/errors.js';
import { CLOSED, type ResolverOptions, Servers, TIMED_OUT } from './servers.js';
import type { Lookup, Records, RecordType } from './lookup.js';

export { MAX_IN_FLIGHT } from './servers.js';

export type { Lookup, Records, RecordType };

export interface Resolver {
  /** For PTR, `name` is the one under in-addr.arpa or ip6.arpa. */
  lookup<T extends RecordType>(name: string, type: T): Promise<Lookup<T>>;
}

const QUERIES: { [T in RecordType]: (channel: NodeResolver, name: string) => Promise<Records[T][]> } = {
  A: (channel, name) => channel.resolve4(name),
  AAAA: (channel, name) => channel.resolve6(name),
  MX: async (channel, name) =>
    (await channel.resolveMx(name)).map(({ exchange, priority }) => ({ exchange, priority })),
  TXT: async (channel, name) => (await channel.resolveTxt(name)).map((strings) => strings.join('')),
  PTR: (channel, name) => channel.resolvePtr(name),
  CNAME: (channel, name) => channel.resolveCname(name),
};

const CAUSES: Readonly<Record<string, string>> = {
  ETIMEOUT: TIMED_OUT,
  ECANCELLED: CLOSED,
  ECONNREFUSED: 'no resolver can be reached',
  ESERVFAIL: 'the resolver answered SERVFAIL',
  EREFUSED: 'the resolver answered REFUSED',
  ENOTIMP: 'the resolver answered NOTIMP',
  EBADRESP: 'the answer is malformed',
};

/** c-ares cuts a name at a NUL and reads backslash escapes, so it would ask about another name. */
function canExist(name: string): boolean {
  return name.length <= 253 && name.split('.').every((label) => /^[!-[\]-~]{1,63}$/.test(label));
}

async function ask(channel: NodeResolver, name: string, type: RecordType): Promise<Lookup> {
  try {
    const records = await QUERIES[type](channel, name);
    return records.length > 0 ? { kind: 'found', records } : { kind: 'no-data' };
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENODATA') return { kind: 'no-data' };
    if (code === 'ENOTFOUND' || code === 'EBADNAME') return { kind: 'no-name' };
    return { kind: 'failed', cause: CAUSES[code ?? ''] ?? code ?? messageOf(error) };
  }
}

export function createResolver(options: ResolverOptions): Resolver & { close(): void } {
  const servers = new Servers(options);
  const shared = new Map<string, Promise<Lookup>>();

  function lookup(written: string, type: RecordType): Promise<Lookup> {
    const name = written.replace(/\.$/, '');
    if (!canExist(name)) return Promise.resolve({ kind: 'no-name' });
    const key = `${type} ${name.toLowerCase()}`;
    const running = shared.get(key);
    if (running) return running;
    const answer = servers.ask((channel) => ask(channel, name, type)).finally(() => shared.delete(key));
    shared.set(key, answer);
    return answer;
  }

  return { lookup: lookup as Resolver['lookup'], close: () => servers.close() };
}
