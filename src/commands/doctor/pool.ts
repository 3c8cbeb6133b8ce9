/** Whether this host has the pool's addresses, and an MTA on them. */
import type { MxHost } from '../../base/net/mx.js';
import { finding, type Note, skip } from './finding.js';
import type { Site } from './site.js';

export const NO_ADDRESS = 'this host has no address of the pool';

export function* checkAddresses({ config, own }: Site): Generator<Note> {
  // With a store, the rest belong to other nodes.
  if (config.store && own.length > 0) return;
  for (const { name, addresses } of config.mx) {
    for (const { text } of addresses.filter((each) => !own.some((mine) => mine.text === each.text))) {
      yield config.store
        ? finding(
            'address-missing',
            'error',
            `This node has a gate, but ${NO_ADDRESS}.`,
            'Give it its addresses, or set gate.backend = "none" if it only answers DNS.',
          )
        : finding(
            'address-missing',
            'error',
            `${text} (${name}) is not an address of this host.`,
            `Run "ip address add ${text} dev DEVICE" and add it to the network configuration, or correct mx. Behind NAT, mx lists the inner addresses.`,
          );
    }
  }
}

export function* checkFamilies({ config: { mx } }: Site): Generator<Note> {
  for (const family of [4, 6]) {
    const lacks = ({ addresses }: MxHost): boolean => addresses.every((each) => each.family !== family);
    const names = mx.filter(lacks).map(({ name }) => name);
    if (names.length === 0 || names.length === mx.length) continue;
    yield finding(
      'uneven-families',
      'error',
      `The pool has IPv${family}, but not at ${names.join(', ')}, so some senders cannot fall back.`,
      `In mx, give every host an IPv${family} address, or none. The sidecar does not start until then.`,
    );
  }
}

export async function* checkListening({ config, own, probe }: Site): AsyncGenerator<Note> {
  if (own.length === 0) yield skip(NO_ADDRESS, 'note');
  const results = await Promise.all(
    own.map(async (address) => ({ ...address, result: await probe(address) })),
  );
  for (const { text, name, result } of results) {
    const place = `port ${config.gate.port} of ${text} (${name})`;
    if (result.kind === 'unreachable') yield skip(`cannot connect to ${place}: ${result.cause}`);
    if (result.kind !== 'refused') continue;
    yield finding(
      'mta-not-listening',
      'error',
      `Nothing accepts connections on ${place}.`,
      'Start the MTA, or add the address to inet_interfaces and its family to inet_protocols (Postfix) or DAEMON_OPTIONS (Sendmail), and restart it.',
    );
  }
}
