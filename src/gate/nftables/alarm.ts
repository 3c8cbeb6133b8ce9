/**
 * Wakes the collector when a report arrives. Node cannot watch a netlink socket, so the kernel sends SIGIO.
 * That is only for a process of our own: a program that embeds us may have its own use for the signal.
 */
import type { ReportReader } from './reports.js';

let ringing: (() => void) | undefined;
// For good, since a signal may still be on its way when the last alarm is cleared.
const ring = (): void => ringing?.();

export class Alarm {
  constructor(
    private readonly readers: readonly ReportReader[],
    private readonly onReport: () => void,
  ) {
    if (!process.listeners('SIGIO').includes(ring)) process.on('SIGIO', ring);
  }

  get isSet(): boolean {
    return ringing === this.onReport;
  }

  /** Reports that are already waiting do not ring it. Throws if the kernel refuses. */
  set(): void {
    for (const reader of this.readers) reader.setSignalling(true);
    ringing = this.onReport;
  }

  clear(): void {
    if (!this.isSet) return;
    ringing = undefined;
    for (const reader of this.readers) reader.setSignalling(false);
  }
}
