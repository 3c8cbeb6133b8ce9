/** Whether the resolver can find the name of an address, which `[evidence]` asks about every stranger. */
import { type Address, parseAddress } from '../../base/net/address.js';
import type { Lookup } from '../../protocols/dns/resolver.js';
import { reversed } from '../../smtp/stages/envelope/lookups.js';
import { finding, type Note, skip } from './finding.js';
import type { Site } from './site.js';

/** Its address is sure to have a name, and is in no hosts file. Only the resolver is asked about it. */
const LANDMARK = 'a.root-servers.net';

function failing(what: string, harm: string): Note {
  return finding(
    'reverse-dns-failing',
    'warning',
    `[evidence] is on, but the resolver ${what}. ${harm}`,
    'Let it resolve in-addr.arpa and ip6.arpa, or name one that does in resolver.servers.',
  );
}

export async function* checkReverseDns({
  config,
  resolver,
}: Pick<Site, 'config' | 'resolver'>): AsyncGenerator<Note, void, void> {
  const nameOf = (address: Address): Promise<Lookup<'PTR'>> =>
    resolver.lookup(`${reversed(address)}.${address.family === 4 ? 'in-addr' : 'ip6'}.arpa`, 'PTR');
  const own = config.mx.flatMap(({ addresses }) => addresses);
  const [forward, ofOwn] = await Promise.all([resolver.lookup(LANDMARK, 'A'), Promise.all(own.map(nameOf))]);
  const landmark = forward.kind === 'found' ? parseAddress(forward.records[0] ?? '') : undefined;
  // A resolver that does not see the Internet can be tried only on our own addresses.
  const answers = landmark ? [await nameOf(landmark)] : ofOwn;
  if (answers.some(({ kind }) => kind === 'found')) return;
  const failure = [...answers, forward].find((each) => each.kind === 'failed');
  if (failure) {
    const harm =
      config.gate.backend === 'none'
        ? 'Until it does, no sender is greylisted for what DNS says of it.'
        : 'Until it does, senders are judged by the gate alone.';
    yield failing(`does not answer reverse lookups (${failure.cause})`, harm);
  } else if (landmark) {
    const what = `says that ${landmark.text} (${LANDMARK}) has no name`;
    yield failing(what, 'If it says so of every sender, plausible servers are greylisted too.');
  } else {
    yield skip(
      `reverse lookups were not tried: the resolver knows neither ${LANDMARK} nor our names`,
      'note',
    );
  }
}
