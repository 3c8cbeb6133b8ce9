/** What the checks share. Whatever costs a connection is fetched once, when a check first wants it. */
import { networkInterfaces } from 'node:os';
import type { Config } from '../../config/schema.js';
import { ask, NoAnswer, NotRunning } from '../../daemon/control/socket.js';
import type { Status } from '../../daemon/control/status.js';
import { messageOf } from '../../base/errors.js';
import { type Address, parseAddress } from '../../base/net/address.js';
import { createResolver, type Resolver } from '../../protocols/dns/resolver.js';
import { type Probe, probe } from './probe.js';
import { type Postfix, readPostfix, sourceFor } from './mta/postfix.js';
import { fetchPolicy, type PolicyResult } from './mta-sts-policy.js';

const STATUS_TIMEOUT = 4000;
const LOOKUP_TIMEOUT = 3000;

export interface OwnAddress extends Address {
  /** Its MX host. */
  readonly name: string;
  readonly device: string;
}

export type SidecarState =
  { kind: 'running'; status: Status } | { kind: 'stopped' } | { kind: 'unknown'; cause: string };

export interface Site {
  readonly file: string;
  readonly config: Config;
  readonly signal: AbortSignal;
  readonly resolver: Resolver;
  /** The pool's addresses that this host has. */
  readonly own: readonly OwnAddress[];
  /** Asks anew each time. */
  readonly sidecar: () => Promise<SidecarState>;
  /** Rejects if this host has no Postfix on the gate's port. */
  readonly postfix: () => Promise<Postfix>;
  /** The address from which to call one of our own. */
  readonly source: (address: Address) => Promise<Address>;
  readonly probe: (address: OwnAddress) => Promise<Probe>;
  readonly policy: (domain: string) => Promise<PolicyResult>;
}

function once<K, V>(make: (key: K) => V): (key: K) => V {
  const made = new Map<K, V>();
  return (key) => made.get(key) ?? made.set(key, make(key)).get(key)!;
}

function ownAddresses({ mx }: Config): OwnAddress[] {
  const devices = new Map(
    Object.entries(networkInterfaces()).flatMap(([label, list = []]) =>
      list.map(({ address }) => [parseAddress(address)?.text, label.replace(/:.*/, '')] as const),
    ),
  );
  return mx.flatMap(({ name, addresses }) =>
    addresses.flatMap((address) => {
      // Linux answers for all of 127.0.0.0/8, and lists one.
      const device = devices.get(address.text.startsWith('127.') ? '127.0.0.1' : address.text);
      return device === undefined ? [] : { ...address, name, device };
    }),
  );
}

export async function askSidecar(config: Config): Promise<SidecarState> {
  try {
    return { kind: 'running', status: await ask(config, { command: 'status' }, STATUS_TIMEOUT) };
  } catch (error) {
    const stopped = error instanceof NotRunning && !(error instanceof NoAnswer);
    return stopped ? { kind: 'stopped' } : { kind: 'unknown', cause: messageOf(error) };
  }
}

export function openSite(file: string, written: Config, signal: AbortSignal): Site {
  const timeout = Math.min(written.resolver.timeout, LOOKUP_TIMEOUT);
  const config = { ...written, resolver: { ...written.resolver, timeout } };
  const resolver = createResolver(config.resolver);
  signal.addEventListener('abort', () => resolver.close());
  const postfix = once<void, Promise<Postfix>>(() => readPostfix(config.gate.port, signal));
  const source = (address: Address): Promise<Address> =>
    postfix()
      .then((each) => sourceFor(each, address))
      .catch(() => address);
  return {
    file,
    config,
    signal,
    resolver,
    own: ownAddresses(config),
    sidecar: () => askSidecar(config),
    postfix,
    source,
    probe: once(async (address: OwnAddress) =>
      probe(address, config.gate.port, signal, (await source(address)).text),
    ),
    policy: once((domain: string) => fetchPolicy(domain, resolver, signal)),
  };
}
