/**
 * Verdicts that the gate process has reported before the MTA asks, so that asking needs no call.
 *
 * A sender can use the same port again, and ask before the new connection's report has come. So only `known`
 * is kept: the handshake has renewed it, and the new connection would get the same. Whatever could change
 * that must call `distrust`.
 */
import type { Clock } from '../../../base/clock.js';
import { RecentMap } from '../../../base/recent-map.js';
import { type Attempt, type Decision, decisionFor, type GateEvent } from '../../../gate/gate.js';
import type { GateSettings } from '../../../gate/settings.js';

const MAX_KEPT = 20_000;
/** Longer than the MTAs wait for a command. */
const KEPT_FOR = 600_000;
/** A report may be this old when it arrives, and so predate a change. */
const ON_ITS_WAY = 1000;
const KNOWN = decisionFor('known');

const keyOf = ({ client, clientPort, server }: Attempt): string =>
  `${client.text} ${clientPort} ${server.text}`;

export class VerdictsAhead {
  private known: RecentMap<true>;
  private port = 0;
  private lifetime = 0;
  private trustedFrom = 0;

  constructor(private readonly clock: Clock) {
    this.known = new RecentMap(clock, MAX_KEPT);
  }

  configure({ port, known_for, regular_for }: GateSettings['gate']): void {
    this.port = port;
    this.lifetime = Math.min(KEPT_FOR, known_for, regular_for) - ON_ITS_WAY;
    this.distrust();
  }

  note(event: GateEvent): void {
    if (event.kind !== 'connect') return;
    if (event.reason === 'known' && this.clock.elapsed() >= this.trustedFrom)
      this.known.set(keyOf(event), true, this.lifetime);
    else this.known.delete(keyOf(event));
  }

  /** Where NAT has changed the connection, the MTA names another than the report did, and there is none. */
  decision(attempt: Attempt, serverPort = this.port): Decision | undefined {
    return serverPort === this.port && this.known.get(keyOf(attempt)) ? KNOWN : undefined;
  }

  distrust(): void {
    this.known = new RecentMap(this.clock, MAX_KEPT);
    this.trustedFrom = this.clock.elapsed() + ON_ITS_WAY;
  }
}
