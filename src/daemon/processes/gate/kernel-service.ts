/** The kernel gate, on behalf of one worker. The lease is renewed only when that worker calls. */
import type { Log } from '../../../base/log.js';
import type { Entry, GateEvent, GateListener } from '../../../gate/gate.js';
import { NftablesGate } from '../../../gate/nftables/gate.js';
import type { GateSettings } from '../../../gate/settings.js';
import { type Calls, type FromGate, sharedTime } from '../messages.js';
import * as check from './checks.js';

/** Each walk through a set holds a socket. */
const MAX_WALKS = 16;

/** False, with nothing sent, if the worker is too far behind in reading. */
export type Tell = (message: FromGate) => boolean;

/** Calls as they arrive: with the right names, perhaps, but any values. */
export type Unchecked<T> = {
  [Name in keyof T]: T[Name] extends (request: never) => infer Result
    ? (request: Record<string, unknown>) => Result
    : never;
};

export class KernelService {
  private readonly gate: NftablesGate;
  private readonly walks = new Map<number, Generator<Entry[], void>>();
  private lastWalk = 0;
  private steered = '';
  private lostEvents = false;
  private onRestored: (() => void) | undefined;
  private ended = false;
  private heldOpen = false;

  constructor(
    settings: GateSettings,
    private readonly tell: Tell,
    log: Log,
  ) {
    const listener: GateListener = {
      events: (events) => this.sendEvents(events),
      restore: () =>
        new Promise((resolve) => {
          this.onRestored = resolve;
          if (this.ended) resolve();
          else tell({ kind: 'restore' });
        }),
      missedEvents: () => void tell({ kind: 'missedEvents' }),
      missedRefusals: () => void tell({ kind: 'missedRefusals' }),
    };
    this.gate = new NftablesGate(settings.gate, listener, log, true);
  }

  readonly calls: Unchecked<Calls> = {
    steer: ({ roles, open, until }) => {
      if (sharedTime() > check.number(until) || this.ended) throw new Error('that call came too late');
      const wanted = JSON.stringify([roles, open]);
      if (wanted === this.steered) return this.gate.keepAlive();
      this.gate.steer(check.roles(roles), open !== false || this.heldOpen);
      this.steered = wanted;
    },
    fault: () => this.gate.fault,
    refused: () => this.gate.refused(),
    decide: ({ attempts }) =>
      check.questions(attempts).map(([client, clientPort, server, serverPort]) =>
        this.gate.decide(
          {
            client: check.address(client),
            clientPort: check.port(clientPort),
            server: check.address(server),
          },
          serverPort === null ? undefined : check.port(serverPort),
        ),
      ),
    remaining: ({ queries }) =>
      check
        .questions(queries)
        .map(([set, key]) => this.gate.sets.remaining(check.set(set), check.address(key))),
    add: ({ set, entries }) => this.gate.sets.add(check.set(set), check.entries(entries)),
    renew: ({ set, entry }) => this.gate.sets.renew(check.set(set), check.entry(entry)),
    remove: ({ set, keys }) => this.gate.sets.remove(check.set(set), ...check.addresses(keys)),
    startWalk: ({ set }) => {
      // The oldest has most likely been left by a call that timed out.
      if (this.walks.size >= MAX_WALKS) this.endWalk(Math.min(...this.walks.keys()));
      this.walks.set(++this.lastWalk, this.gate.sets.entries(check.set(set)));
      return this.lastWalk;
    },
    nextBatch: ({ walk }) => {
      const batches = this.walks.get(check.number(walk));
      if (!batches) throw new Error(`more than ${MAX_WALKS} sets are being read at once`);
      return batches.next().value ?? undefined;
    },
    endWalk: ({ walk }) => this.endWalk(check.number(walk)),
  };

  configure(settings: GateSettings, lists: unknown): Promise<void> {
    return this.gate.configure(settings, check.lists(lists));
  }

  size(set: unknown, family: unknown): Promise<number> {
    return this.gate.sets.size(check.set(set), check.family(family));
  }

  /** For good, whatever the worker says. */
  open(): void {
    this.heldOpen = true;
    this.gate.setOpen(true);
  }

  drain(): Promise<void> {
    return this.gate.drain();
  }

  restored(): void {
    this.onRestored?.();
  }

  /** Opens the gate at once. A table that is kept goes on holding its senders for the next worker. */
  async close(table: 'keep' | 'remove'): Promise<void> {
    if (this.ended) return;
    this.ended = true;
    const closing = this.gate.close(table);
    this.restored();
    await closing;
    for (const walk of this.walks.keys()) this.endWalk(walk);
  }

  private endWalk(walk: number): void {
    this.walks.get(walk)?.return();
    this.walks.delete(walk);
  }

  private sendEvents(events: readonly GateEvent[]): void {
    if (!this.tell({ kind: 'events', events })) this.lostEvents = true;
    else if (this.lostEvents) {
      this.lostEvents = false;
      for (const kind of ['missedEvents', 'missedRefusals'] as const) this.tell({ kind });
    }
  }
}
