/** The one voice that tells the gate its roles and whether to stand open, for the several parts that have a say. */
import type { GateSettings } from './settings.js';
import type { MxHost, OrderedSet } from '../base/net/mx.js';
import { type Gate, type Roles, rolesOf } from './gate.js';
import type { Role, FailOpenReason } from './program.js';

/** Who wants the gate open. */
export type Opener = 'rotation' | 'publishing' | 'cluster' | 'operator' | 'stop';

/** Whether a known sender that is missing from the sets would be turned away. */
function turnsAway({ mode, preset }: GateSettings): boolean {
  return mode === 'enforce' && preset === 'default';
}

export class GateSwitch {
  roles: Roles = new Map();
  private readonly openers = new Map<Opener, string>();
  private live: readonly OrderedSet[] = [];
  private pool: readonly MxHost[] = [];
  private spared: FailOpenReason | undefined;
  private spares = true;
  private unseen: ReadonlySet<string> = new Set();

  constructor(private readonly gate: Pick<Gate, 'setRoles' | 'setOpen' | 'fault' | 'behind'>) {}

  /** Why the gate is open. Empty if it is shut. */
  get openBecause(): string[] {
    const { fault } = this.gate;
    return [...this.openers.values(), ...(fault ? [fault] : [])];
  }

  /** Why whoever would be turned away past the primary is admitted, if so. */
  get sparing(): FailOpenReason | undefined {
    return this.spares ? this.spared : undefined;
  }

  /** While this holds, no new MX set may be given out. */
  get behind(): boolean {
    return this.gate.behind ?? false;
  }

  /** The emergency switch, which also keeps the stages from refusing. */
  get switchedOpen(): boolean {
    return this.openers.has('operator');
  }

  /** Undefined unless that part holds the gate open. */
  whyOpenedBy(opener: Opener): string | undefined {
    return this.openers.get(opener);
  }

  configure(settings: GateSettings): void {
    this.setSpares(turnsAway(settings));
  }

  /** New rules may turn senders away, so those who must be spared are spared before `load` puts them in force. */
  async reconfigure(settings: GateSettings, load: () => Promise<void>): Promise<void> {
    const before = this.spares;
    this.setSpares(before || turnsAway(settings));
    try {
      await load();
      this.configure(settings);
    } catch (error) {
      this.setSpares(before);
      throw error;
    }
  }

  setLive(live: readonly OrderedSet[], pool: readonly MxHost[]): void {
    [this.live, this.pool] = [live, pool];
    this.assignRoles();
  }

  /** While known senders are missing from the sets, nobody is turned away except at the primary. */
  setSpared(spared: FailOpenReason | undefined): void {
    this.spared = spared;
    this.assignRoles();
  }

  /** The pool's addresses at which we would not learn of a visit. */
  setUnseen(addresses: ReadonlySet<string>): void {
    this.unseen = addresses;
    this.assignRoles();
  }

  open(opener: Opener, why: string): void {
    this.openers.set(opener, why);
    this.gate.setOpen(true);
  }

  release(opener: Opener): void {
    if (this.openers.delete(opener) && this.openers.size === 0) this.gate.setOpen(false);
  }

  private setSpares(spares: boolean): void {
    if (this.spares === spares) return;
    this.spares = spares;
    this.assignRoles();
  }

  private assignRoles(): void {
    const spared = this.sparing;
    const roles = new Map(rolesOf(this.live, this.unseen));
    for (const { text } of spared ? this.pool.flatMap(({ addresses }) => addresses) : []) {
      const role: Role = roles.get(text) ?? { kind: 'tertiary' };
      if (role.kind === 'secondary' || role.kind === 'tertiary') roles.set(text, { ...role, spared });
    }
    this.gate.setRoles((this.roles = roles));
  }
}
