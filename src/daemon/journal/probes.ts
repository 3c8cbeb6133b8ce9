/**
 * Tells the sessions of `doctor` from mail. Anyone can copy their envelope, so one counts only if it comes
 * from this host's own address, or was announced on the control socket, where a proxy hides that address.
 */
import type { Clock } from '../../base/clock.js';
import { isLoopback, parseAddress } from '../../base/net/address.js';
import type { Config } from '../../config/schema.js';
import type { Outcome, Ruled } from '../../smtp/decision.js';

/** Longer than `doctor` runs. */
const EXPECTED_FOR = 15_000;
export const MAX_ANNOUNCED = 200;

export class Probes {
  /** Whether the latest decision was about one. */
  latest = false;
  private expected = { sessions: 0, until: 0 };

  constructor(
    private readonly config: () => Pick<Config, 'mx' | 'domains'>,
    private readonly clock: Clock,
  ) {}

  /** A stranger that takes the place of one of these leaves the real one to be counted. 0 withdraws them. */
  announce(sessions: number): void {
    this.expected = { sessions, until: this.clock.elapsed() + EXPECTED_FOR };
  }

  recognise(outcome: Outcome, ruled: Ruled): boolean {
    return (this.latest = ruled.from === '' && this.hasEnvelope(ruled) && this.isOurs(outcome, ruled));
  }

  private hasEnvelope({ helo, to }: Ruled): boolean {
    const { mx, domains } = this.config();
    return mx.some(({ name }) => name === helo) && domains.some((domain) => to === `postmaster@${domain}`);
  }

  private isOurs(outcome: Outcome, { client = '', reason }: Ruled): boolean {
    const { expected } = this;
    const ungated = outcome === 'verdict' && (reason === 'unseen' || reason === 'local');
    if (ungated && expected.sessions > 0 && this.clock.elapsed() < expected.until) {
      expected.sessions--;
      return true;
    }
    const address = parseAddress(client);
    if (address && isLoopback(address)) return true;
    return this.config().mx.some(({ addresses }) => addresses.some(({ text }) => text === client));
  }
}
