/** The `nftables` backend as the worker has it: each method is a message to the gate process. */
import { messageOf } from '../../../base/errors.js';
import type { Log } from '../../../base/log.js';
import { type Address, FAMILIES, type Family } from '../../../base/net/address.js';
import type { Ranges } from '../../../base/net/ranges.js';
import {
  type Attempt,
  type Decision,
  type Entry,
  type Gate,
  type GateListener,
  type Roles,
  type SenderSets,
  UNASKED,
} from '../../../gate/gate.js';
import type { Listing, SetSpec } from '../../../gate/program.js';
import type { GateSettings } from '../../../gate/settings.js';
import { BEAT_EVERY, HUNG_AFTER, sharedTime, type WireEntry, type WireRange } from '../messages.js';
import { CALL_TIMEOUT, Caller, SILENT } from './caller.js';
import type { GateLink } from './link.js';

const ENTRIES_PER_CALL = 1000;

const toWire = ([key, remaining]: Entry): WireEntry => [key.text, remaining];

class RemoteSets implements SenderSets {
  constructor(
    private readonly caller: Caller,
    private readonly link: GateLink,
  ) {}

  remaining({ name: set }: SetSpec, key: Address): number {
    return this.caller.call('remaining', { set, key: key.text });
  }

  add({ name: set }: SetSpec, entries: readonly Entry[]): void {
    for (let start = 0; start < entries.length; start += ENTRIES_PER_CALL)
      this.caller.call('add', { set, entries: entries.slice(start, start + ENTRIES_PER_CALL).map(toWire) });
  }

  renew({ name: set }: SetSpec, entry: Entry): void {
    this.caller.call('renew', { set, entry: toWire(entry) });
  }

  remove({ name: set }: SetSpec, ...keys: Address[]): void {
    this.caller.call('remove', { set, keys: keys.map(({ text }) => text) });
  }

  size({ name: set }: SetSpec, family: Family): Promise<number> {
    return this.link.ask('size', { set, family });
  }

  *entries({ name: set }: SetSpec): Generator<Entry[]> {
    const walk = this.caller.call('startWalk', { set });
    try {
      for (let batch; (batch = this.caller.call('nextBatch', { walk }));) yield batch;
    } finally {
      this.caller.call('endWalk', { walk });
    }
  }
}

export class RemoteGate implements Gate {
  readonly sets: SenderSets;
  private readonly caller = new Caller();
  /** Logged once, until a call succeeds. */
  private lastError: string | undefined;
  private readonly gatePid = process.ppid;
  private roles: Roles = new Map();
  private open = false;
  private lease = 0;
  /** When the gate last took our roles, and whether those are the latest. */
  private lastHeard = sharedTime();
  private steered = true;
  /** Counted in beats, so that a pause of the whole machine is not taken for a hang. */
  private silence = 0;
  private timer: NodeJS.Timeout | undefined;

  /** The link must have been asked to attach. */
  constructor(
    private readonly link: GateLink,
    private readonly revisionOf: (settings: GateSettings) => number,
    listener: GateListener,
    private readonly log: Log,
  ) {
    this.sets = new RemoteSets(this.caller, link);
    link
      .on('events', ({ events }) => this.guarded(() => events.forEach((event) => listener.event(event))))
      .on('restore', () => void listener.restore().finally(() => void link.tell({ kind: 'restored' })))
      .on('missedEvents', () => listener.missedEvents())
      .on('missedRefusals', () => listener.missedRefusals());
  }

  get fault(): string | undefined {
    try {
      return this.caller.call('fault', {});
    } catch {
      return `${SILENT}${this.behind ? '; its rules hold until the lease ends' : ''}`;
    }
  }

  get unreachable(): boolean {
    return this.caller.silent;
  }

  get behind(): boolean {
    return !this.steered && sharedTime() < this.lastHeard + this.lease + CALL_TIMEOUT;
  }

  async configure(settings: GateSettings, { ranges }: Ranges<Listing>): Promise<void> {
    const lists = FAMILIES.flatMap((family) =>
      ranges[family].map(({ first, last, value }): WireRange => [
        family,
        first.toString(16),
        last.toString(16),
        value,
      ]),
    );
    await this.link.ask('configure', { revision: this.revisionOf(settings), lists });
    this.lease = settings.gate.lease;
    const every = Math.min(BEAT_EVERY, this.lease / 4);
    clearInterval(this.timer);
    this.timer = setInterval(() => this.beat(every), every);
    this.steer();
  }

  refused(): Record<string, number> {
    return this.caller.call('refused', {});
  }

  setRoles(roles: Roles): void {
    this.roles = roles;
    this.steer();
  }

  setOpen(open: boolean): void {
    this.open = open;
    this.steer();
  }

  decide({ client, clientPort, server }: Attempt, serverPort?: number): Decision {
    const request = { client: client.text, clientPort, server: server.text, serverPort };
    return this.guarded(() => this.caller.call('decide', request)) ?? UNASKED;
  }

  /** What the kernel refuses never reaches the MTA. */
  confirmRefusal(attempt: Attempt): Decision {
    return this.decide(attempt);
  }

  /** Conntrack forgets a connection by itself. */
  release(): void {}

  async close(): Promise<void> {
    clearInterval(this.timer);
    // If the gate process has gone, so has anyone who could remove the table. Its lease runs out.
    if (!this.caller.silent) await this.link.ask('detach', {}).catch(() => {});
  }

  private steer(): void {
    this.steered = false;
    this.guarded(() => {
      this.caller.call('steer', {
        roles: [...this.roles],
        open: this.open,
        until: sharedTime() + CALL_TIMEOUT,
      });
      [this.steered, this.lastHeard] = [true, sharedTime()];
    });
  }

  private beat(every: number): void {
    this.steer();
    this.silence = this.caller.silent ? this.silence + every : 0;
    if (this.silence <= Math.max(this.lease, HUNG_AFTER) || !process.connected) return;
    // Under the unit it has our user, and systemd starts both anew. Where root started it, we may not.
    this.guarded(() => process.kill(this.gatePid, 'SIGKILL'));
  }

  private guarded<T>(action: () => T): T | undefined {
    try {
      const result = action();
      this.lastError = undefined;
      return result;
    } catch (error) {
      const message = messageOf(error);
      if (message !== this.lastError) this.log.error('cannot work with the gate process', { error: message });
      this.lastError = message;
      return undefined;
    }
  }
}
