/**
 * The `nftables` backend. The kernel judges every SYN by itself; this class loads the rules, keeps
 * their lease alive, puts them back if someone removes them, and reads the verdicts.
 *
 * The table is in one of three states:
 *
 *     unfit   Missing, replaced by someone else, or still being filled. It holds no lease. A load makes it
 *             open or shut; the check that runs four times a second starts one.
 *     open    Whole, and holding no lease, so that it admits everyone. `setOpen(false)` makes it shut.
 *     shut    Whole, with roles and a lease. It is open again after `setOpen(true)`, or when the lease runs out.
 */
import { MULTI_ADDRESS, retryFullTickets } from '../sets.js';
import { Queue } from '../../base/queue.js';
import type { GateSettings } from '../settings.js';
import { codeOf, messageOf } from '../../base/errors.js';
import { type Log, rateLimited } from '../../base/log.js';
import { networkOf } from '../../base/net/address.js';
import type { Ranges } from '../../base/net/ranges.js';
import {
  decisionFor,
  type Attempt,
  type Decision,
  type Entry,
  type Gate,
  type GateListener,
  type Roles,
  UNASKED,
} from '../gate.js';
import { type Listing, type Program, type SetSpec } from '../program.js';
import { gateProgram } from '../rules.js';
import { track } from './conntrack.js';
import { EarlierConnections } from './earlier.js';
import { isTooLong, OTHERWISE, outdated, runNft } from './nft.js';
import { ReportCollector } from './collector.js';
import { type ListCopy, renderInPieces, renderRuleset } from './ruleset.js';
import { NetlinkSocket } from './socket.js';
import { KernelTable } from './table.js';

const CHECK_EVERY = 250;
const RETRY_AFTER = 5000;

interface Loaded {
  readonly config: GateSettings;
  readonly lists: Ranges<Listing>;
}

function step<T>(action: () => T, explain: (error: unknown) => string): T {
  try {
    return action();
  } catch (error) {
    throw new Error(explain(error), { cause: error });
  }
}

export class NftablesGate implements Gate {
  readonly sets: KernelTable;
  private readonly socket: NetlinkSocket;
  private readonly reports: ReportCollector;
  private timer: NodeJS.Timeout | undefined;
  private readonly faults: Log;
  private readonly earlier = new EarlierConnections();
  private loaded: Loaded | undefined;
  private listsInForce: ListCopy = 1;
  /** Of the table as we left it. Undefined while it is not fit to be shut. */
  private fingerprint: string | undefined;
  private roles: Roles = new Map();
  private leaseFault: string | undefined;
  private open = false;
  private renewAt = 0;
  private checkAt = 0;
  private readonly loads = new Queue();

  /** Throws, having changed nothing, if the kernel will not talk to us or another sidecar is running. */
  constructor(
    private readonly settings: GateSettings['gate'],
    private readonly listener: GateListener,
    private readonly log: Log,
    /** The gate process renews the lease only by `keepAlive`, so that it also ends when the worker hangs. */
    private readonly inGateProcess = false,
  ) {
    const unusable = (error: unknown): string =>
      codeOf(error) === 'EPERM'
        ? `the nftables gate needs the capability CAP_NET_ADMIN. Grant it, run as root, ${OTHERWISE}.`
        : `this kernel offers no nftables (${messageOf(error)}). Load nf_tables, ${OTHERWISE}.`;
    const taken = (error: unknown): string =>
      `cannot use nflog groups ${settings.log_group} and ${settings.log_group + 1} (${messageOf(error)}). ` +
      'Is another mxfallback running? Stop it, or give this one its own gate.log_group and gate.table.';
    this.faults = rateLimited(log, 'gate faults', () => 1);
    this.socket = step(() => new NetlinkSocket(), unusable);
    this.sets = new KernelTable(this.socket, settings.table);
    try {
      step(() => this.sets.fingerprint(), unusable);
      this.reports = step(
        () => new ReportCollector(settings.log_group, listener, this.faults, inGateProcess),
        taken,
      );
    } catch (error) {
      this.socket.close();
      throw error;
    }
  }

  configure(config: GateSettings, lists: Ranges<Listing>): Promise<void> {
    this.timer ??= setInterval(() => this.guarded('cannot check the gate', () => this.check()), CHECK_EVERY);
    this.reports.start(config);
    return this.loads.run(() => this.load({ config, lists }));
  }

  get fault(): string | undefined {
    return this.fingerprint ? this.leaseFault : 'its rules are not loaded';
  }

  refused(): Record<string, number> {
    return this.sets.refused();
  }

  setRoles(roles: Roles): void {
    this.steer(roles, this.open);
  }

  setOpen(open: boolean): void {
    this.steer(this.roles, open);
  }

  steer(roles: Roles, open: boolean): void {
    [this.roles, this.open] = [roles, open];
    this.renew();
  }

  keepAlive(): void {
    if (performance.now() >= this.renewAt) this.renew();
  }

  decide(attempt: Attempt, serverPort?: number): Decision {
    try {
      const { port } = this.loaded?.config.gate ?? this.settings;
      const tracked = track(this.socket, attempt, serverPort ?? port);
      const { admission, original } = tracked ?? {};
      if (
        admission === 'retry' &&
        this.sets.remaining(MULTI_ADDRESS, networkOf((original ?? attempt).client)) === 0
      )
        return { admitted: true, reason: admission, original, alone: true };
      if (admission) return decisionFor(admission, original);
      // Our rules see the SYN of every tracked connection to the pool, so this one began while they were away.
      const missed = tracked !== undefined || !this.fingerprint || this.earlier.has(attempt);
      return { admitted: true, reason: missed ? 'gate' : 'unseen', original };
    } catch (error) {
      this.faults.error('cannot read a verdict from conntrack', { error: messageOf(error) });
      return UNASKED;
    }
  }

  /** What the kernel refuses never reaches the MTA. */
  confirmRefusal(attempt: Attempt): Decision {
    return this.decide(attempt);
  }

  /** Conntrack forgets a connection by itself. */
  release(): void {}

  drain(): Promise<void> {
    return this.reports.drain();
  }

  async close(table: 'keep' | 'remove' = 'remove'): Promise<void> {
    clearInterval(this.timer);
    this.setOpen(true);
    await this.loads.drained();
    this.reports.close();
    if (table === 'remove')
      this.guarded('cannot remove the gate; it opens when the lease ends', () => this.sets.delete());
    this.socket.close();
  }

  private guarded(what: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.faults.error(what, { error: messageOf(error) });
    }
  }

  private async load(next: Loaded): Promise<void> {
    const { config, lists } = next;
    if (this.sets.isForeign()) {
      throw new Error(
        `the table inet ${this.settings.table} is not ours. Set gate.table to a name that is free.`,
      );
    }
    const found = this.sets.fingerprint();
    if (found === undefined || found !== this.fingerprint) this.suspend();
    const program = gateProgram(config, 'packets');
    const [old, fresh] = this.listsInForce === 0 ? ([0, 1] as const) : ([1, 0] as const);
    if (this.fingerprint) await this.sets.fillLists(fresh, lists);
    await this.replaceRules(config, program, fresh);
    const made = this.sets.fingerprint();
    if (!this.fingerprint) {
      await Promise.all([this.sets.fillLists(fresh, lists), this.earlier.look(config.gate.port)]);
    }
    if (!this.loaded) for (const why of await outdated(config.gate.nft)) this.log.warn('note', { note: why });
    if (config !== this.loaded?.config) retryFullTickets(this.sets, config);
    [this.loaded, this.listsInForce] = [next, fresh];
    if (!this.fingerprint) await this.listener.restore();
    this.fingerprint = made;
    this.renew();
    await this.sets.fillLists(old).catch((error: unknown) => {
      this.faults.warn('cannot empty the old lists', { error: messageOf(error) });
    });
  }

  /** Opens the gate until a load has made the table whole again. */
  private suspend(): void {
    this.fingerprint = undefined;
    this.sets.endLease();
  }

  private async replaceRules(config: GateSettings, program: Program, lists: ListCopy): Promise<void> {
    const [{ gate }, { sets }] = [config, program];
    const send = async (first: string): Promise<void> => {
      try {
        await runNft(gate.nft, first + renderRuleset(config, program, lists));
      } catch (error) {
        if (!isTooLong(error)) throw error;
        this.suspend();
        for (const [index, piece] of renderInPieces(config, program, lists).entries())
          await runNft(gate.nft, index === 0 ? first + piece : piece);
      }
    };
    const remake = (): Promise<void> => send(`delete table inet ${gate.table}\n`);
    // Not `add table` and then `flush table`: older versions of nft crash on a table that is declared twice.
    const flush = this.sets.exists() ? `flush table inet ${gate.table}\n` : '';
    try {
      await send(flush);
    } catch (error) {
      if (!this.sets.exists()) throw error;
      // The kernel cannot alter a set's definition in place.
      await remake();
      this.fingerprint = undefined;
    }
    if (sets.every((set) => this.sets.hasCapacity(set))) return;
    // Before Linux 6.5 it takes a new size without a word, and keeps the old one.
    this.suspend();
    const held = new Map<SetSpec, Entry[]>();
    for (const set of sets)
      if (set.key !== 'attempt' && !('share' in set)) held.set(set, [...this.sets.entries(set)].flat());
    await remake();
    for (const [set, entries] of held)
      this.guarded(`cannot keep all of the set ${set.name}`, () => this.sets.add(set, entries));
  }

  private renew(): void {
    if (!this.loaded || !this.fingerprint) return;
    const { port, lease } = this.loaded.config.gate;
    this.renewAt = performance.now() + lease / 3;
    try {
      if (this.open) this.sets.endLease();
      else this.sets.lease(this.roles, port, lease);
      this.leaseFault = undefined;
    } catch (error) {
      this.leaseFault = `its roles cannot be set: ${messageOf(error)}`;
      // Shut on the roles of an earlier set, the gate would trap conforming senders.
      this.guarded('cannot open the gate; it opens when the lease ends', () => this.sets.endLease());
      this.faults.error('cannot set the roles; the gate is open', { error: messageOf(error) });
    }
  }

  private check(): void {
    const now = performance.now();
    if (!this.inGateProcess) this.keepAlive();
    if (!this.loaded || this.loads.busy || now < this.checkAt) return;
    if (this.fingerprint && this.sets.fingerprint() === this.fingerprint) return;
    this.log.warn('the gate rules were removed or replaced; restoring them');
    this.configure(this.loaded.config, this.loaded.lists).then(
      () => this.log.info('the gate rules are restored'),
      (error: unknown) => {
        this.checkAt = performance.now() + RETRY_AFTER;
        this.log.error('cannot restore the gate rules; the gate is open', { error: messageOf(error) });
      },
    );
  }
}
