import type { Clock } from './clock.js';

/** Counts events in windows of one second. The first event after a window has ended opens the next. */
export class PerSecond {
  private since = -Infinity;
  private count = 0;

  constructor(private readonly clock: Clock) {}

  /** Returns how many there have been in this window, these included. */
  add(events = 1): number {
    const now = this.clock.elapsed();
    if (now - this.since >= 1000) [this.since, this.count] = [now, 0];
    return (this.count += events);
  }
}
