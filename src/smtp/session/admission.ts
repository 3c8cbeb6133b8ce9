/** Finds the gate's decision on a connection that the MTA describes. */
import type { Eventually } from '../../base/eventually.js';
import type { Config } from '../../config/schema.js';
import type { Connection, Decision, Gate } from '../../gate/gate.js';
import type { Listing } from '../../gate/program.js';
import { type SetSpecs, setSpecs } from '../../gate/sets.js';
import type { Lists } from '../../gate/lists/load.js';
import { type Address, isLoopback, networkOf } from '../../base/net/address.js';
import type { RangeTable } from '../../base/net/ranges.js';
import type { Peer } from '../types.js';

const LOCAL: Decision = { admitted: true, reason: 'local' };
const UNSEEN: Decision = { admitted: true, reason: 'unseen' };

const denied = (enforces: boolean): Decision =>
  enforces ? { admitted: false, reason: 'denylist' } : { admitted: true, reason: 'denylist' };

export class Admissions {
  private readonly pool: ReadonlyMap<string, Address>;
  private readonly specs: SetSpecs;

  constructor(
    private readonly config: Config,
    private readonly gate: Gate,
    readonly listings: RangeTable<Listing>,
    private readonly names: Pick<Lists, 'byName'>,
  ) {
    this.specs = setSpecs(config);
    this.pool = new Map(config.mx.flatMap(({ addresses }) => addresses.map((each) => [each.text, each])));
  }

  /** The decision, and the connection as the sender made it, which NAT may have hidden from the MTA. */
  admit(
    seen: Peer,
    enforces: boolean,
    asked = this.ask(seen),
  ): { readonly peer: Peer; readonly decision: Decision } {
    const peer = asked.admitted && asked.original ? this.beforeNat(seen, asked.original) : seen;
    const decision = this.byAddress(peer, this.unlessLocal(peer, asked), enforces);
    return { peer, decision: this.byName(peer, decision, enforces) };
  }

  /** For `admit`, if the gate gains by being asked about many connections at once. Never rejects. */
  askSoon({ client, clientPort, server, serverPort }: Peer): Eventually<Decision | undefined> {
    return client && server && this.gate.decideSoon?.({ client, clientPort, server }, serverPort);
  }

  /** Whether mail from this connection should have come through the gate. */
  onGatePort({ serverPort = this.config.gate.port }: Peer): boolean {
    return this.config.gate.backend !== 'none' && serverPort === this.config.gate.port;
  }

  confirmRefusal({ client, clientPort, server }: Peer, envelope: string): Decision {
    return client && server ? this.gate.confirmRefusal({ client, clientPort, server }, envelope) : UNSEEN;
  }

  /** A user who logs in need not walk the MX list, and must not leave a mail server behind the same address trapped. */
  pardon(client: Address): void {
    this.gate.sets.remove(this.specs.trapped, client);
  }

  /** The primary had no room to refuse it, so our 4xx stands for the reset. The secondary must now admit it. */
  noteVisit({ client }: Peer): void {
    const { visited } = this.specs;
    try {
      if (client) this.gate.sets.renew(visited, [networkOf(client), visited.lifetime]);
    } catch {
      // Then it is turned away there, and rescued.
    }
  }

  release({ client, clientPort, server }: Peer): void {
    if (client && server) this.gate.release({ client, clientPort, server });
  }

  private guards({ server, serverPort = this.config.gate.port }: Peer): boolean {
    return serverPort === this.config.gate.port && (!server || this.pool.has(server.text));
  }

  private ask(peer: Peer): Decision {
    const { client, clientPort, server, serverPort } = peer;
    // A proxy may hide the client's address, but mail from a local program has no server address either.
    if (!client) return server ? UNSEEN : LOCAL;
    // Only the kernel knows what the sender chose, where NAT or an old Postfix does not let the MTA tell us.
    if (this.config.gate.backend !== 'nftables')
      return server && this.guards(peer) ? this.gate.decide({ client, clientPort, server }) : UNSEEN;
    for (const candidate of server ? [server] : this.pool.values()) {
      const decision = this.gate.decide({ client, clientPort, server: candidate }, serverPort);
      if (server || decision.reason !== 'unseen') return decision;
    }
    return UNSEEN;
  }

  private beforeNat(seen: Peer, original: Connection): Peer {
    // The configuration may name the translated addresses.
    if (this.guards(seen) && !this.guards(original)) return seen;
    // Where the client's address was translated too, the MTA looked up the wrong one.
    const names =
      original.client.text === seen.client?.text ? {} : { name: undefined, reverseName: undefined };
    return { ...seen, ...original, ...names };
  }

  private unlessLocal(peer: Peer, decision: Decision): Decision {
    const { client } = peer;
    if (!client || (decision.reason !== 'unseen' && decision.reason !== 'gate')) return decision;
    if (this.listings.get(client) === 'local') return LOCAL;
    if (this.guards(peer)) return decision;
    if (isLoopback(client)) return LOCAL;
    // Behind NAT it may well have come through the gate, and our fault must not get it greylisted.
    return decision.admitted && decision.unasked ? decision : UNSEEN;
  }

  /**
   * The gate applies the lists' addresses. `[evidence]` also judges those whom no gate saw, so the allowlist must
   * reach them too, and so must the denylist at a site that has no gate.
   */
  private byAddress(peer: Peer, decision: Decision, enforces: boolean): Decision {
    if (decision.reason !== 'unseen' || !this.config.evidence || !peer.client) return decision;
    const listing = this.listings.get(peer.client);
    if (listing === 'allow') return { admitted: true, reason: 'allowlist' };
    const { backend, port } = this.config.gate;
    const inbound = backend === 'none' && (peer.serverPort ?? port) === port;
    return listing === 'deny' && inbound ? denied(enforces) : decision;
  }

  /** The gate knows no host names, so the lists' name entries apply here, below their address entries. */
  private byName({ name }: Peer, decision: Decision, enforces: boolean): Decision {
    const byAddress = ['local', 'allowlist', 'denylist'].includes(decision.reason);
    const listing = name && !byAddress ? this.names.byName(name) : undefined;
    if (!listing) return decision;
    const passed = decision.reason === 'known' || decision.reason === 'fallback';
    if (listing === 'allow')
      return { admitted: true, reason: 'allowlist', byName: passed ? undefined : true };
    return denied(enforces);
  }
}
