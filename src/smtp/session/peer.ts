/** Reads the MTA's words about a connection, which are the same in both protocols. */
import { parseAddress } from '../../base/net/address.js';
import { parseName } from '../../base/net/name.js';
import type { Peer } from '../types.js';

export type PeerText = { readonly [Key in keyof Peer]?: string };

function port(text = ''): number | undefined {
  const value = Number(text);
  return Number.isInteger(value) && value > 0 && value <= 65_535 ? value : undefined;
}

/** Where it has no name, Postfix says `unknown` or gives the address in brackets, as Sendmail does. */
function hostName(text = ''): string | undefined {
  return text === '' || text === 'unknown' || text.startsWith('[') ? undefined : text.toLowerCase();
}

export function readPeer(text: PeerText): Peer {
  return {
    client: parseAddress(text.client ?? ''),
    clientPort: port(text.clientPort) ?? 0,
    server: parseAddress(text.server ?? ''),
    serverPort: port(text.serverPort),
    name: hostName(text.name),
    reverseName: hostName(text.reverseName),
    mtaName: text.mtaName ? parseName(text.mtaName) : undefined,
  };
}
