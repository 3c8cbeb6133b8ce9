/**
 * DNS lookups that never reject and always end within the time-out. "There is nothing" stays apart from
 * "we could not find out", because only the first may count against a sender.
 */
import type { Lookup, Records, RecordType } from './lookup.js';
import { lowerCase, MAX_LABEL_BYTES, MAX_NAME_BYTES, type Name } from './protocol.js';
import { type ResolverOptions, Servers } from './servers.js';

export { MAX_IN_FLIGHT } from './servers.js';

export type { Lookup, Records, RecordType };

export interface Resolver {
  /**
   * A label may hold any character, and `\DDD` stands for the byte with that decimal value.
   * For PTR, `name` is the one under in-addr.arpa or ip6.arpa.
   */
  lookup<T extends RecordType>(name: string, type: T): Promise<Lookup<T>>;
}

/** Undefined if DNS has no room for such a name. */
function wireName(written: string): Name | undefined {
  const labels = Buffer.from(written.replace(/\.$/, ''))
    .toString('latin1')
    .split('.')
    .map((label) =>
      label.replace(/\\([01]\d\d|2[0-4]\d|25[0-5])/g, (_, code) => String.fromCharCode(Number(code))),
    );
  if (labels.some(({ length }) => length === 0 || length > MAX_LABEL_BYTES)) return undefined;
  const wire = `${labels.map((label) => String.fromCharCode(label.length) + label).join('')}\0`;
  return wire.length <= MAX_NAME_BYTES ? lowerCase(wire) : undefined;
}

export function createResolver(options: ResolverOptions): Resolver & { close(): void } {
  const servers = new Servers(options);
  const shared = new Map<string, Promise<Lookup>>();

  function lookup(written: string, type: RecordType): Promise<Lookup> {
    const name = wireName(written);
    if (!name) return Promise.resolve({ kind: 'no-name' });
    const key = `${type} ${name}`;
    const running = shared.get(key);
    if (running) return running;
    const answer = servers.ask({ name, type }).finally(() => shared.delete(key));
    shared.set(key, answer);
    return answer;
  }

  return { lookup: lookup as Resolver['lookup'], close: () => servers.close() };
}
