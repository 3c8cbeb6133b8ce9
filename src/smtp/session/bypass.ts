/** Notices mail that reaches the MTA on the gate's port without having come through the gate. */
import type { Clock } from '../../base/clock.js';
import type { Log } from '../../base/log.js';
import type { Peer } from '../types.js';

/** It counts as mended once no such mail has come for this long. */
const REMEMBERED_FOR = 3_600_000;

export class BypassWatch {
  private last: { readonly at: number; readonly count: number; readonly peer: Peer } | undefined;
  private isProbe = (): boolean => false;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Undefined while there is none. */
  get problem(): string | undefined {
    const last = this.recent();
    if (!last) return undefined;
    const { client, server } = last.peer;
    const messages = last.count === 1 ? '1 message' : `${last.count} messages, the last`;
    return (
      `mail arrives as unseen, without passing the gate: ${messages} from ${client?.text ?? 'a hidden address'} ` +
      `to ${server?.text ?? 'an unknown address'}. An address outside mx, a proxy or a notrack rule can cause that; ` +
      'run "mxfallback doctor"'
    );
  }

  /** `isProbe` says whether the verdict that was just recorded is that of a session of our own. */
  overlook(isProbe: () => boolean): void {
    this.isProbe = isProbe;
  }

  note(peer: Peer): void {
    if (this.isProbe()) return;
    const count = (this.recent()?.count ?? 0) + 1;
    this.last = { at: this.clock.elapsed(), count, peer };
    if (count === 1) this.log.warn('problem', { problem: this.problem });
  }

  private recent(): BypassWatch['last'] {
    return this.last && this.clock.elapsed() - this.last.at < REMEMBERED_FOR ? this.last : undefined;
  }
}
