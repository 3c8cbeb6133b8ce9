/**
 * Keeps the gate's roles in step with the rotation. The clock moves the rotation on, or a Publisher does
 * where other servers answer for us.
 *
 * stopped    Until `start`. There is no MX set yet.
 * settled    Every MX set that senders may hold is live, so the gate may be shut.
 * unsettled  The clock jumped, or the pool, schedule or secret changed, so senders may hold records that
 *            the roles no longer match. The gate is open until those have expired (`openUntil`).
 *
 * A Publisher may hold the gate open besides, for reasons of its own.
 */
import { EventEmitter } from 'node:events';
import type { MxSet } from '../base/net/mx.js';
import { hash } from 'node:crypto';
import type { Clock } from '../base/clock.js';
import { formatDuration } from '../base/duration.js';
import type { Config } from '../config/schema.js';
import type { GateSwitch } from '../gate/switch.js';
import type { Log } from '../base/log.js';
import { dropMemory } from '../mx/publish/memory.js';
import { Publisher, publishingOf } from '../mx/publish/publisher.js';
import { follows } from '../config/publishing.js';
import type { PublishStatus } from '../mx/publish/status.js';
import type { Resolver } from '../protocols/dns/resolver.js';
import { HookRunner, type RotationEvent, rotationEvent } from '../mx/rotation/hook.js';
import { marginsOf } from '../mx/rotation/margins.js';
import { cacheLifetime, createRotator, type RotationState, type Rotator } from '../mx/rotation/rotator.js';
import { loadSecret, type Secret } from '../mx/rotation/secret.js';

const TICK = 250;
/** Smaller steps of the clock are what a time daemon does every day. */
const JUMP = 1000;

export interface RotationDriverOptions {
  readonly gate: GateSwitch;
  /** Default: the one in the state directory. */
  readonly secret?: () => Secret;
  readonly resolver: Resolver;
  readonly clock: Clock;
  readonly log: Log;
}

interface Events {
  /** The live sets have changed, and the gate has their roles. */
  rotation: [RotationEvent];
  /** Our own name server was asked for the MX set of this slot. */
  query: [slot: number];
}

/** All that decides which roles an address has, and until when. */
function scheduleOf(config: Config): string {
  const { mx, rotation } = config;
  return JSON.stringify([mx, { ...rotation, hook: undefined }, ...(follows(config) ? ['follows'] : [])]);
}

/** Whether every set that is live under `before` is live under `after` too, in the same order. */
function keepsLiveSets(before: Config, after: Config): boolean {
  const orders = ({ mx, rotation }: Config): string =>
    JSON.stringify([mx.map(({ addresses }) => addresses), rotation?.groups, rotation?.interval]);
  return orders(before) === orders(after) && cacheLifetime(after) >= cacheLifetime(before);
}

export class RotationDriver extends EventEmitter<Events> {
  private started: Rotator | undefined;
  private publisher: Publisher | undefined;
  private readonly hook: HookRunner;
  private secret: Buffer | undefined;
  private acknowledged: MxSet | undefined;
  private clockOffset: number;
  private openUntil: number | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private config: Config,
    private readonly options: RotationDriverOptions,
  ) {
    super();
    this.hook = new HookRunner(options.log);
    this.clockOffset = options.clock.now() - options.clock.elapsed();
  }

  start(): this {
    this.started = this.startRotator();
    this.tick();
    return this;
  }

  configure(config: Config): void {
    const before = this.config;
    this.config = config;
    if (scheduleOf(before) === scheduleOf(config) && publishingOf(before) === publishingOf(config)) return;
    if (!keepsLiveSets(before, config))
      this.openFor(cacheLifetime(before), 'the MX pool or its schedule changed');
    this.started = this.startRotator();
  }

  state(): RotationState {
    return this.rotator.state();
  }

  /** When another set will be published. Undefined if none is due. */
  nextRotation(): number | undefined {
    if (this.publisher) return this.publishing()?.nextRotation;
    const { rotation } = this.config;
    return rotation && (this.state().published.slot + 1) * rotation.interval + marginsOf(this.config).late;
  }

  /** A new set is given out only once the gate has its roles. */
  currentMx(): MxSet {
    const due = this.rotator.currentMx();
    if (!this.options.gate.behind || !this.acknowledged) this.acknowledged = due;
    return this.acknowledged;
  }

  /** Our own name server has given the published set out. */
  noteOwnQuery(): void {
    const { slot } = this.state().published;
    this.noteQuery(slot);
    this.emit('query', slot);
  }

  noteQuery(slot: number): void {
    this.rotator.noteQuery(slot);
  }

  assumeQueries(): void {
    this.rotator.assumeQueries();
  }

  /** Whether senders may hold records that the schedule does not account for. */
  get unsettled(): boolean {
    return this.openUntil !== undefined;
  }

  /** Undefined unless other servers answer for us. */
  publishing(): PublishStatus | undefined {
    return this.publisher?.rotator.status();
  }

  /** Resolves once the servers that answer for us, if any, have been asked what they serve. */
  get looked(): Promise<void> {
    return this.publisher?.looked ?? Promise.resolve();
  }

  /** Equal on two nodes if they give every address the same role at the same time. */
  digest(): string {
    const secret = this.config.rotation && this.secret;
    return hash('sha256', `${secret?.toString('hex')} ${scheduleOf(this.config)}`, 'base64url');
  }

  adoptSecret({ key }: Secret): void {
    // A reload may have switched the rotation off, and may switch it on again.
    if (this.secret) this.secret = key;
    if (!this.config.rotation) return;
    this.openFor(cacheLifetime(this.config), 'the secret changed');
    this.started = this.startRotator();
  }

  /** Runs by itself. A test with its own clock calls it. */
  tick(): void {
    const { clock } = this.options;
    this.watchClock();
    const next = this.rotator.advance();
    this.currentMx();
    if (!this.options.gate.behind) this.publisher?.pushIfDue();
    if (this.openUntil !== undefined && clock.elapsed() >= this.openUntil) {
      this.openUntil = undefined;
      this.release('rotation');
    }
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.tick(), Math.max(1, Math.min(TICK, next - clock.now())));
  }

  close(): void {
    clearTimeout(this.timer);
    this.publisher?.close();
    this.hook.close();
  }

  private get rotator(): Rotator {
    if (!this.started) throw new Error('the rotation has not been started');
    return this.started;
  }

  private startRotator(): Rotator {
    const { config } = this;
    if (config.rotation && !this.secret) {
      const { key, continuous } = this.options.secret?.() ?? loadSecret(config.state_dir, this.options.log);
      this.secret = key;
      if (!continuous) this.openFor(cacheLifetime(config), 'the secret changed');
    }
    const secret = this.secret ?? Buffer.alloc(0);
    const onChange = (state: RotationState): void => this.apply(state);
    this.publisher?.close();
    this.publisher = undefined;
    if (follows(config)) {
      const onOpen = (why: string | undefined): void => this.openForPublisher(why);
      this.publisher = new Publisher({
        ...this.options,
        config: () => this.config,
        secret,
        onChange,
        onOpen,
      });
      return this.publisher.rotator;
    }
    const ttl = dropMemory(config.state_dir);
    if (ttl !== undefined || this.options.gate.whyOpenedBy('publishing')) {
      this.openFor((ttl ?? 0) + cacheLifetime(config), 'the name servers are no longer followed');
    }
    this.options.gate.release('publishing');
    return createRotator(config, secret, this.options.clock, onChange);
  }

  private openForPublisher(why: string | undefined): void {
    const { gate, log } = this.options;
    if (why === gate.whyOpenedBy('publishing')) return;
    if (why === undefined) return this.release('publishing');
    gate.open('publishing', why);
    log.warn('the gate is open until cached MX records have expired', { why });
  }

  private release(opener: 'rotation' | 'publishing'): void {
    const { gate, log } = this.options;
    gate.release(opener);
    const why = gate.openBecause.join('; ');
    if (why) log.info('cached MX records have expired, but the gate stays open', { why });
    else log.info('the gate is shut again');
  }

  private apply(state: RotationState): void {
    const { gate, log } = this.options;
    this.watchClock();
    gate.setLive(state.live, this.config.mx);
    const event = rotationEvent(state);
    log.info('rotation', {
      group: event.published.group,
      mx: event.published.hosts.map(({ name }) => name).join(),
      live: event.live.map(({ group }) => group).join(),
    });
    const command = this.config.rotation?.hook;
    if (command) this.hook.run(command, this.config.directory, event);
    this.emit('rotation', event);
  }

  private watchClock(): void {
    const { clock } = this.options;
    const [before, now, after] = [clock.elapsed(), clock.now(), clock.elapsed()];
    // The process was held up between the readings, which would look like a jump.
    if (after - before > JUMP / 4) return;
    const jump = now - after - this.clockOffset;
    this.clockOffset += jump;
    if (Math.abs(jump) < JUMP || !this.config.rotation || follows(this.config)) return;
    const way = jump > 0 ? 'forward' : 'back';
    this.openFor(cacheLifetime(this.config), `the clock jumped ${way} by ${formatDuration(Math.abs(jump))}`);
  }

  private openFor(duration: number, why: string): void {
    const { clock, gate, log } = this.options;
    this.openUntil = Math.max(this.openUntil ?? 0, clock.elapsed() + duration);
    gate.open('rotation', why);
    log.warn('the gate is open until cached MX records have expired', { why, for: formatDuration(duration) });
  }
}
