/** Keeps the gate open while its roles may not match the MX records that senders hold. */
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import type { GateSwitch } from '../../gate/switch.js';
import type { Log } from '../../base/log.js';
import { follows, publishes } from '../../config/publishing.js';
import type { RotationDriver } from '../rotation-driver.js';
import { marginsOf } from '../../mx/rotation/margins.js';
import { cacheLifetime } from '../../mx/rotation/rotator.js';
import { describeDrift, type Peers } from './peers.js';

/** Drift below this is what a time daemon leaves, and what a busy machine adds to a beat. */
const NOTABLE_DRIFT = 1000;
const WARN_EVERY = 3_600_000;
const UNHEARD = 'no node that publishes the MX set has been heard. Give the DNS nodes the same store';

export interface AgreementOptions {
  readonly config: () => Config;
  readonly gateSwitch: GateSwitch;
  readonly driver: Pick<RotationDriver, 'digest'>;
  readonly clock: Clock;
  readonly log: Log;
}

export class Agreement {
  private discord: { why: string; until: number; present: boolean } | undefined;
  private open: string | undefined;
  private warnAt = -Infinity;

  constructor(
    private readonly peers: Peers,
    private readonly options: AgreementOptions,
  ) {}

  review(connected: boolean): void {
    const { gateSwitch, log } = this.options;
    const why = this.findDiscord(connected) ?? (this.unconfirmed() ? UNHEARD : undefined);
    const before = this.open;
    this.open = why;
    if (why) {
      gateSwitch.open('cluster', why);
      if (!before || (before === UNHEARD) !== (why === UNHEARD)) {
        log.warn('the gate is open until the nodes agree', { why });
      }
    } else if (before) {
      gateSwitch.release('cluster');
      log.info('the nodes agree');
    }
  }

  warnOfDrift(): void {
    const { clock, log } = this.options;
    if (clock.elapsed() < this.warnAt) return;
    for (const { beat, drift, silent, settled } of this.peers.list()) {
      if (silent || !settled || Math.abs(drift) <= NOTABLE_DRIFT) continue;
      log.warn('clock drift between nodes; run a time daemon', {
        node: beat.host,
        clock: describeDrift(drift),
      });
      this.warnAt = clock.elapsed() + WARN_EVERY;
    }
  }

  private findDiscord(connected: boolean): string | undefined {
    const config = this.options.config();
    const now = this.options.clock.elapsed();
    const tolerance = config.rotation ? Math.max(NOTABLE_DRIFT, marginsOf(config).tolerance) : Infinity;
    // Losing Redis does not make a node agree with us.
    const standing = !connected && this.discord?.present ? this.discord.why : undefined;
    const why = this.peers.discord(this.options.driver.digest(), tolerance, publishes(config)) ?? standing;
    if (why) this.discord = { why, until: now + cacheLifetime(config), present: true };
    else if (this.discord && now < this.discord.until) this.discord.present = false;
    else this.discord = undefined;
    return this.discord?.why;
  }

  /** Whether the orders come from another node, which for all we know has another secret. */
  private unconfirmed(): boolean {
    const config = this.options.config();
    if (!config.rotation || config.rotation.hook || publishes(config) || follows(config)) return false;
    return !this.peers.knowsPublisher();
  }
}
