/** What a gate reports, as events to which the parts that are built after it subscribe. */
import { awaited, type WaitFor } from '../base/awaited.js';
import { EventEmitter } from 'node:events';
import type { GateEvent, GateListener } from './gate.js';

interface Events {
  /** All that were reported together. Then each of them follows as `event`. */
  batch: [readonly GateEvent[]];
  event: [GateEvent];
  /** The gate stays open until the listeners have filled its sets. */
  restore: [WaitFor];
  missedEvents: [];
  missedRefusals: [];
}

export class GateEvents extends EventEmitter<Events> implements GateListener {
  events(events: readonly GateEvent[]): void {
    this.emit('batch', events);
    for (const event of events) this.emit('event', event);
  }

  restore(): Promise<void> {
    return awaited((waitFor) => this.emit('restore', waitFor));
  }

  missedEvents(): void {
    this.emit('missedEvents');
  }

  missedRefusals(): void {
    this.emit('missedRefusals');
  }
}
