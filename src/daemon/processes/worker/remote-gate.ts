/** The `nftables` backend as the worker has it: each method is a message to the gate process. */
import { systemClock } from '../../../base/clock.js';
import { messageOf } from '../../../base/errors.js';
import type { Eventually } from '../../../base/eventually.js';
import { within } from '../../../base/guarded.js';
import type { Log } from '../../../base/log.js';
import { FAMILIES } from '../../../base/net/address.js';
import type { Ranges } from '../../../base/net/ranges.js';
import {
  type Attempt,
  type Decision,
  type Gate,
  type GateListener,
  type Roles,
  type SenderSets,
  UNASKED,
} from '../../../gate/gate.js';
import type { Listing } from '../../../gate/program.js';
import { setSpecs } from '../../../gate/sets.js';
import type { GateSettings } from '../../../gate/settings.js';
import {
  BEAT_EVERY,
  HUNG_AFTER,
  ITEMS_PER_CALL,
  sharedTime,
  type WireAttempt,
  type WireRange,
} from '../messages.js';
import { VerdictsAhead } from './ahead.js';
import { Batch } from './batch.js';
import { CALL_TIMEOUT, Caller, inCalls, SILENT } from './caller.js';
import type { GateLink } from './link.js';
import { RemoteSets } from './remote-sets.js';

const CALL_AFTER = 100;

const toWire = ({ client, clientPort, server }: Attempt, serverPort?: number): WireAttempt => [
  client.text,
  clientPort,
  server.text,
  serverPort ?? null,
];

export class RemoteGate implements Gate {
  readonly sets: SenderSets;
  private readonly caller = new Caller();
  private readonly ahead = new VerdictsAhead(systemClock);
  private readonly attempts = new Batch((attempts: WireAttempt[]) => this.askAbout(attempts));
  private knownSets: readonly string[] = [];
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
    this.sets = new RemoteSets(this.caller, link, ({ name }) => {
      if (this.knownSets.includes(name)) this.ahead.distrust();
    });
    link
      .on('events', ({ events }) => {
        for (const event of events) this.ahead.note(event);
        this.logged(() => listener.events(events));
      })
      .on('restore', () => {
        this.ahead.distrust();
        void listener.restore().finally(() => void link.tell({ kind: 'restored' }));
      })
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
    this.knownSets = setSpecs(settings).known.map(({ name }) => name);
    this.ahead.configure(settings.gate);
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
    if (open !== this.open) this.ahead.distrust();
    this.open = open;
    this.steer();
  }

  decide(attempt: Attempt, serverPort?: number): Decision {
    return this.ahead.decision(attempt, serverPort) ?? this.decideAll([toWire(attempt, serverPort)])[0]!;
  }

  decideSoon(attempt: Attempt, serverPort?: number): Eventually<Decision> {
    return this.ahead.decision(attempt, serverPort) ?? this.attempts.ask(toWire(attempt, serverPort));
  }

  /** What the kernel refuses never reaches the MTA. */
  confirmRefusal(attempt: Attempt): Decision {
    return this.decide(attempt);
  }

  /** Conntrack forgets a connection by itself. */
  release(): void {}

  async drain(): Promise<void> {
    if (!this.caller.silent) await within(CALL_TIMEOUT, () => this.link.ask('drain', {}));
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    // If the gate process has gone, so has anyone who could remove the table. Its lease runs out.
    if (!this.caller.silent) await this.link.ask('detach', {}).catch(() => {});
  }

  /** Other sessions go on meanwhile. Only a call can tell a gate that hangs from a stall of our own. */
  private async askAbout(attempts: WireAttempt[]): Promise<Decision[]> {
    if (this.caller.silent || attempts.length > ITEMS_PER_CALL) return this.decideAll(attempts);
    return (
      (await within(CALL_AFTER, () => this.link.ask('decide', { attempts }))) ?? this.decideAll(attempts)
    );
  }

  private decideAll(all: WireAttempt[]): Decision[] {
    return inCalls(all).flatMap(
      (attempts) =>
        this.logged(() => this.caller.call('decide', { attempts })) ?? attempts.map(() => UNASKED),
    );
  }

  private steer(): void {
    this.steered = false;
    this.logged(() => {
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
    this.logged(() => process.kill(this.gatePid, 'SIGKILL'));
  }

  private logged<T>(action: () => T): T | undefined {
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
