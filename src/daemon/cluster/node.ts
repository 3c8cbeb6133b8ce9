/**
 * This node among the others. There is no leader: each tells all what it has seen, and each opens its own
 * gate for whatever it cannot know.
 */
import { Queue } from '../../base/queue.js';
import { randomUUID } from 'node:crypto';
import { hostname, networkInterfaces } from 'node:os';
import type { Clock } from '../../base/clock.js';
import type { Config } from '../../config/schema.js';
import { credible, type Override, type Overrides } from '../overrides.js';
import { messageOf } from '../../base/errors.js';
import type { GateSwitch } from '../../gate/switch.js';
import type { Gate, GateEvent } from '../../gate/gate.js';
import type { SavedSenders } from '../../gate/saved-senders.js';
import type { SenderRecords } from '../../gate/sender-records.js';
import type { SetSpecs } from '../../gate/sets.js';
import type { Log } from '../../base/log.js';
import { parseAddress } from '../../base/net/address.js';
import { publishes } from '../../config/publishing.js';
import type { RotationDriver } from '../rotation-driver.js';
import { Agreement } from './agreement.js';
import { type Body, decodeMessage, encodeMessage } from './messages.js';
import { BEAT_EVERY, Peers } from './peers.js';
import { SharedSenders } from './senders.js';
import type { SharedStore } from './shared.js';

/** Redis may lose the secret while we stay connected, and a node that joins then brings its own. */
const CHECK_SECRET_EVERY = 5000;
/** After the kernel has left a refusal unreported, the others are told not to rely on us for this long. */
const UNRELIABLE_FOR = 5000;
const INCREDIBLE =
  'ignored an allow or deny from Redis that is wider than /8 or dated over a day ahead; check the clocks, and who can write to Redis';

export interface NodeOptions {
  readonly config: () => Config;
  readonly specs: () => SetSpecs;
  readonly shared: SharedStore;
  readonly gate: Pick<Gate, 'sets'>;
  readonly gateSwitch: GateSwitch;
  readonly driver: RotationDriver;
  readonly saved: Pick<SavedSenders, 'save'>;
  readonly records: Pick<SenderRecords, 'load'>;
  readonly overrides: Overrides;
  readonly relist: () => Promise<void>;
  readonly clock: Clock;
  readonly log: Log;
  readonly faults: Log;
}

export class ClusterNode {
  readonly senders: SharedSenders;
  readonly peers = new Peers();
  /** The pool's addresses for whose sets the gate stands open. */
  unseen: readonly string[] = [];
  private readonly id = randomUUID();
  /** Addresses that the MTA has asked about. The smtp backend may serve an MTA on another host. */
  private readonly asked = new Set<string>();
  private readonly queried = new Set<number>();
  private lastQueried: number | undefined;
  private own = new Set<string>();
  private unreliableUntil = -Infinity;
  private readonly agreement: Agreement;
  private secretCheckedAt = -Infinity;
  private readonly catchingUp = new Queue();
  private pullWaits = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly options: NodeOptions) {
    this.senders = new SharedSenders({
      ...options,
      sets: options.gate.sets,
      send: (changes) => this.send({ kind: 'senders', changes }),
    });
    this.agreement = new Agreement(this.peers, options);
    this.findOwnAddresses();
    this.review();
  }

  /** To be called once the gate has its rules. */
  start(): void {
    const { clock, shared } = this.options;
    const { link } = shared;
    link.on('message', (text) => this.hear(text));
    link.on('up', () => this.join());
    link.on('down', () => {
      this.peers.silence();
      this.review();
    });
    if (link.up) this.join();
    this.timer = setInterval(() => {
      this.peers.age();
      this.findOwnAddresses();
      this.beat();
      this.review();
      if (link.up && clock.elapsed() >= this.secretCheckedAt + CHECK_SECRET_EVERY) void this.checkSecret();
    }, BEAT_EVERY);
  }

  noteEvent(event: GateEvent): void {
    if (this.options.config().gate.backend === 'smtp') this.asked.add(event.server.text);
    this.senders.note(event);
  }

  missedRefusals(): void {
    const now = this.options.clock.elapsed();
    const wasReliable = now >= this.unreliableUntil;
    this.unreliableUntil = now + UNRELIABLE_FOR;
    if (wasReliable) this.beat();
  }

  noteQuery(slot: number): void {
    if (this.options.config().rotation?.activation !== 'query') return;
    const first = slot !== this.lastQueried || this.queried.size === 0;
    this.queried.add((this.lastQueried = slot));
    // It stays in `queried`, so the queries that follow wait for the next regular beat.
    if (first) void this.send(this.ownBeat());
  }

  shareOverrides(overrides: Override[]): void {
    if (overrides.length > 0) void this.send({ kind: 'orders', orders: overrides });
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.unreliableUntil = Infinity;
    await this.send(this.ownBeat());
    this.options.shared.close();
    await this.catchingUp.drained();
  }

  private get gates(): boolean {
    return this.options.config().gate.backend !== 'none';
  }

  private send(body: Body): Promise<void> {
    return this.options.shared.link.publish(encodeMessage(this.id, body));
  }

  private ownBeat(): Body {
    const { config, driver, gateSwitch, clock } = this.options;
    return {
      kind: 'beat',
      host: config().hostname ?? hostname(),
      now: clock.now(),
      addresses: [...this.own],
      // An open gate notes no one, and its MTA may still send a sender on to the next MX.
      reporting: clock.elapsed() >= this.unreliableUntil && gateSwitch.openBecause.length === 0,
      schedule: driver.digest(),
      publishes: publishes(config()),
      unsettled: driver.unsettled,
      queried: [...this.queried],
    };
  }

  private beat(): void {
    void this.send(this.ownBeat());
    this.queried.clear();
  }

  /** The notes go first, because the beat makes the others rely on them. */
  private introduce(): void {
    this.attempt('cannot share the notes', () => this.senders.shareAllNotes());
    this.beat();
    this.shareOverrides(this.options.overrides.all());
  }

  private join(): void {
    const { shared } = this.options;
    void this.send({ kind: 'hello' });
    this.introduce();
    this.inTurn(async () => {
      await this.checkSecret();
      if (await shared.push()) await this.send({ kind: 'pushed' });
    });
    this.pull();
  }

  private async checkSecret(): Promise<void> {
    const { shared, driver, clock } = this.options;
    this.secretCheckedAt = clock.elapsed();
    if (await shared.agreeOnSecret()) driver.adoptSecret(shared.secret);
  }

  private pull(): void {
    if (this.pullWaits || !this.gates) return;
    this.pullWaits = true;
    this.inTurn(() => {
      this.pullWaits = false;
      return this.options.records.load();
    });
  }

  private inTurn(work: () => Promise<void>): void {
    this.catchingUp.run(work).catch((error: unknown) => {
      this.options.faults.warn('cannot catch up with the other nodes', { error: messageOf(error) });
    });
  }

  private hear(text: string): void {
    const { driver, saved, clock } = this.options;
    const { from, body } = decodeMessage(text) ?? {};
    if (!from || !body || from === this.id) return;
    switch (body.kind) {
      case 'hello':
        // It may have answered queries while it could not tell us, and been back too soon to seem silent.
        driver.assumeQueries();
        return this.introduce();
      case 'pushed':
        return this.pull();
      case 'senders':
        return this.attempt("cannot take in another node's senders", () => {
          if (this.gates) for (const [set, key] of this.senders.take(body.changes)) saved.save([set], key);
        });
      case 'orders':
        return this.attempt("cannot keep another node's allow or deny", () => {
          const orders = credible(body.orders, clock.now());
          if (orders.length < body.orders.length) this.options.faults.warn(INCREDIBLE);
          if (this.options.overrides.merge(orders, clock.now())) this.inTurn(this.options.relist);
        });
      case 'beat':
        this.peers.hear(from, body, clock.now());
        for (const slot of body.queried) driver.noteQuery(slot);
        return this.review();
    }
  }

  private attempt(what: string, action: () => void): void {
    try {
      action();
    } catch (error) {
      this.options.faults.warn(what, { error: messageOf(error) });
    }
  }

  private pool(): string[] {
    return this.options.config().mx.flatMap(({ addresses }) => addresses.map(({ text }) => text));
  }

  /** Addresses may move between machines at any time. */
  private findOwnAddresses(): void {
    if (!this.gates) return;
    this.attempt("cannot list this host's addresses", () => {
      const interfaces = Object.values(networkInterfaces()).flat();
      const here = new Set(interfaces.map((each) => parseAddress(each?.address ?? '')?.text));
      this.own = new Set(this.pool().filter((address) => here.has(address) || this.asked.has(address)));
    });
  }

  private review(): void {
    this.agreement.warnOfDrift();
    if (!this.gates) return;
    const { config, shared, driver, gateSwitch, log } = this.options;
    const connected = shared.link.up;
    const claimsAreComplete = config().gate.backend === 'nftables';
    const unseen = this.peers.unseen(this.pool(), { connected, own: this.own, claimsAreComplete });
    if (unseen.join() !== this.unseen.join()) {
      gateSwitch.setUnseen(new Set((this.unseen = unseen)));
      if (unseen.length === 0) log.info('every MX address is watched');
      else log.warn('no node reports on some MX addresses; their sets admit everyone', { mx: unseen.join() });
    }
    if (!connected || !this.peers.hearsAllQueries(publishes(config()))) driver.assumeQueries();
    this.agreement.review(connected);
  }
}
