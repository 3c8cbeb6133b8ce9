/**
 * The connections that the milter is handling. Where the MTA uses both interfaces, the policy service
 * leaves these alone, so that a message gets one header and nothing is counted twice.
 * Its size is bounded by the milter's limit on connections.
 */
import { type Address, parseAddress } from '../../base/net/address.js';
import { ownerOf } from '../../base/store/room.js';

/** Open sessions for one /24 or /48, and for one address family. The first binds once the second is half used. */
export const SESSIONS_OF = { owner: 256, family: 4096 } as const;

function holdersOf(client: Address): [owner: string, family: string] {
  return [ownerOf(client), `IPv${client.family}`];
}

export class MilterConnections {
  private readonly counts = new Map<string, number>();

  /** Returns the function that gives the claim up. */
  claim(client: string, port: number): () => void {
    const address = parseAddress(client);
    const keys = [`${client} ${port}`, ...(address ? holdersOf(address) : [])];
    for (const key of keys) this.add(key, 1);
    return () => keys.forEach((key) => this.add(key, -1));
  }

  has(client: string, port: number): boolean {
    return this.counts.size > 0 && this.counts.has(`${client} ${port}`);
  }

  hasRoomFor(client: Address): boolean {
    const [ofOwner = 0, ofFamily = 0] = holdersOf(client).map((key) => this.counts.get(key));
    return ofFamily < (ofOwner < SESSIONS_OF.owner ? SESSIONS_OF.family : SESSIONS_OF.family / 2);
  }

  private add(key: string, change: number): void {
    const count = (this.counts.get(key) ?? 0) + change;
    if (count > 0) this.counts.set(key, count);
    else this.counts.delete(key);
  }
}
