/**
 * Collects the kernel's reports, and hands them on in batches. Each batch wakes the log, the journal, the store
 * and the resolver, which costs more than a dozen bots do. So while bots keep coming, their reports wait longer.
 * While none come, the gate process seldom asks for them, and leaves it to an alarm.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { systemClock } from '../../base/clock.js';
import { messageOf } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { PerSecond } from '../../base/per-second.js';
import type { GateEvent, GateListener } from '../gate.js';
import { type GateSettings, othersWait } from '../settings.js';
import { Alarm } from './alarm.js';
import { ReportReader } from './reports.js';
import { REPORTS_PER_SECOND } from './ruleset.js';

/** Even the longer pause leaves a sender's lookups most of the second until it sends its SYN again. */
const PAUSE = { quiet: 50, busy: 250 };
/** In case the alarm does not ring. Others count on a report being under a second old. */
const LONGEST_SLEEP = 500;
/** The kernel passes a report on after 10 ms, counted in ticks of up to 10 ms. */
const HELD_BY_KERNEL = 30;
/** In one batch. To stay at the longer pause, that takes 16 a second. */
const BUSY_REFUSALS = 4;

export class ReportCollector {
  /** Apart, so that a flood of the one cannot crowd out the other. */
  private readonly handshakes: ReportReader;
  private readonly refusals: ReportReader;
  private readonly primaryReports = new PerSecond(systemClock);
  private alarm: Alarm | undefined;
  private closed = false;
  private mayWait = false;
  private timer: NodeJS.Timeout | undefined;

  /** Takes this nflog group and the next. Throws if another program has either. */
  constructor(
    group: number,
    private readonly listener: GateListener,
    private readonly faults: Log,
    mayUseSignal: boolean,
  ) {
    this.handshakes = new ReportReader(group);
    try {
      this.refusals = new ReportReader(group + 1);
    } catch (error) {
      this.handshakes.close();
      throw error;
    }
    if (mayUseSignal) this.alarm = new Alarm([this.handshakes, this.refusals], () => this.tick());
  }

  /** Also after each change of the settings. */
  start(settings: GateSettings): void {
    this.mayWait = !othersWait(settings);
    this.timer ??= setTimeout(() => this.tick(), PAUSE.quiet);
  }

  async drain(): Promise<void> {
    await sleep(HELD_BY_KERNEL);
    if (!this.closed) this.collect();
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.timer);
    this.setAlarm(false);
    this.collect();
    for (const reader of [this.handshakes, this.refusals]) reader.close();
  }

  private tick(): void {
    clearTimeout(this.timer);
    let found = this.collect();
    // One may have arrived just before the alarm was set.
    if (found.events === 0 && this.setAlarm(true)) found = this.collect();
    if (found.events > 0) this.setAlarm(false);
    const pause = found.refusals >= BUSY_REFUSALS && this.mayWait ? PAUSE.busy : PAUSE.quiet;
    this.timer = setTimeout(() => this.tick(), this.alarm?.isSet ? LONGEST_SLEEP : pause);
  }

  /** True if that changed it. */
  private setAlarm(on: boolean): boolean {
    if (!this.alarm || this.alarm.isSet === on) return false;
    try {
      if (on) this.alarm.set();
      else this.alarm.clear();
    } catch (error) {
      this.alarm = undefined;
      this.faults.warn('cannot be woken by gate reports; asking for them instead', {
        error: messageOf(error),
      });
    }
    return true;
  }

  private collect(): { readonly events: number; readonly refusals: number } {
    try {
      const events: GateEvent[] = [];
      const allRefusals = this.refusals.read(events);
      const refused = events.length;
      const visits = this.primaryReports.add(events.filter(({ reason }) => reason === 'primary').length);
      const allHandshakes = this.handshakes.read(events);
      if (events.length > 0) this.listener.events(events);
      // Near the kernel's limit on reports, some visits to the primary may have gone without one.
      if (!allRefusals || visits > REPORTS_PER_SECOND * 0.9) this.listener.missedRefusals();
      if (!allHandshakes) this.listener.missedEvents();
      return { events: events.length, refusals: refused };
    } catch (error) {
      this.faults.error('cannot read gate reports', { error: messageOf(error) });
      return { events: 0, refusals: 0 };
    }
  }
}
