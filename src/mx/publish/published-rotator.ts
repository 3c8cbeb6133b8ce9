/**
 * The rotation where other servers answer for us: a state machine with no timers or sockets of its own.
 * An MX set that a server gave out stays live until its TTL plus grace have passed, or else the gate is open.
 *
 * spreading  Not every server gives the offered MX set yet.
 * agreed     All do. We wait until no earlier MX set of the next one's group can be cached.
 * ready      The next MX set is live too (`readyAt`). Once other nodes have had time to do the same, and
 *            the interval is over, it is offered: spreading again.
 *
 * In any state the gate may be open (`openReason`), or the rotation reported as stalled (`stall`).
 */
import type { MxSet, OrderedSet } from '../../base/net/mx.js';
import { hash } from 'node:crypto';
import type { Clock } from '../../base/clock.js';
import { formatDuration } from '../../base/duration.js';
import type { Config } from '../../config/schema.js';
import type { RotationListener, RotationState, Rotator } from '../rotation/rotator.js';
import { cycleOf, namesOf } from './cycle.js';
import { Ledger } from './ledger.js';
import { longestTtl, type Memory } from './memory.js';
import { publishes } from '../../config/publishing.js';
import type { PublishStatus } from './status.js';
import { type Reading, Survey } from './survey.js';
import { type Timing, timingOf } from './timing.js';

export interface PublishedRotatorOptions {
  readonly clock: Clock;
  readonly memory: Memory | undefined;
  /** Returns what went wrong, if the memory could not be kept. */
  readonly remember: (memory: Memory) => string | undefined;
  readonly onChange: RotationListener;
  /** With a reason the gate must open; without, it may shut. */
  readonly onOpen: (why: string | undefined) => void;
  readonly onStall: (why: string | undefined) => void;
}

export class PublishedRotator implements Rotator {
  private readonly cycle: readonly OrderedSet[];
  private readonly digest: string;
  private readonly timing: Timing;
  private readonly groups: number;
  private readonly publishes: boolean;
  /** Whether another node may take a step without us. */
  private readonly shared: boolean;
  private readonly ledger: Ledger;
  private readonly survey: Survey;
  /** For each place, when a server last gave it, and with which TTL. */
  private readonly seen = new Map<number, { at: number; ttl: number }>();
  private offered: number;
  /** Until a server has answered, `offered` may be a guess. */
  private guessing: boolean;
  private mx: MxSet;
  private chosenAt: number;
  private agreedAt: number;
  private heardAt = -Infinity;
  /** Since when the next set has been live behind a shut gate. Undefined while it is not live. */
  private readyAt: number | undefined;
  private push: { at: number; of: MxSet; problem: string | undefined } | undefined;
  private kept: { text: string; at: number; problem: string | undefined } | undefined;
  private told: { state?: RotationState; sets?: string; open?: string; stalled?: string } = {};

  constructor(
    config: Config,
    secret: Buffer,
    private readonly options: PublishedRotatorOptions,
  ) {
    this.timing = timingOf(config);
    const { ttl, grace } = this.timing;
    this.groups = config.rotation?.groups ?? 1;
    this.publishes = publishes(config);
    this.shared = config.store !== undefined || !this.publishes;
    this.cycle = cycleOf(config, secret);
    this.digest = hash('sha256', JSON.stringify([config.domains, this.cycle]), 'base64url');
    this.ledger = new Ledger(grace);
    this.survey = new Survey(this.cycle);

    const { memory } = options;
    const fits =
      memory?.cycle === this.digest &&
      [memory.offered, ...memory.live.map(({ set }) => set)].every(
        (set) => typeof set === 'string' || set < this.cycle.length,
      );
    this.offered = fits ? memory.offered : 0;
    this.guessing = !fits || this.shared;
    if (fits && !this.shared) for (const entry of memory.live) this.ledger.hold(entry.set, entry.ttl);
    else this.ledger.hold('unknown', Math.max(ttl, longestTtl(memory)));
    this.ledger.hold(this.offered, ttl);
    this.mx = this.mxSet(0);
    this.chosenAt = this.agreedAt = options.clock.elapsed();
    this.advance();
  }

  /** Takes in a question to every server, begun at `askedAt` on the steady clock. Rounds must not overlap. */
  observe(readings: readonly Reading[], askedAt: number): void {
    const { clock } = this.options;
    const now = clock.elapsed();
    // Other nodes have had the time to publish a set and replace it, all unseen.
    if (now >= this.blindAt() + this.timing.interval) this.ledger.hold('unknown', this.timing.ttl);
    const round = this.survey.record(readings, clock.now());
    const answers = round.flatMap(({ served }) => served ?? []);
    for (const { set, ttl } of answers) {
      if (typeof set === 'number') this.seen.set(set, { at: askedAt, ttl });
    }
    if (answers.length > 0) {
      this.heardAt = now;
      this.catchUp(now);
    }
    this.ledger.observe(round, this.offered, now);
    this.advance();
  }

  /** The set to push now, if one is due. It is live already. Report the outcome to `pushed`. */
  duePush(): MxSet | undefined {
    const { push, mx, timing } = this;
    const now = this.options.clock.elapsed();
    // Without a look first, we would miss the TTL of what we replace, or undo another node's step.
    if (now - this.heardAt > timing.lead) return undefined;
    if (push?.of !== mx) return mx;
    if (push.problem !== undefined) return now - push.at >= timing.lead ? mx : undefined;
    const undone = this.survey.answers().some((set) => set !== this.offered);
    return undone && now - push.at >= timing.patience ? mx : undefined;
  }

  pushed(of: MxSet, problem?: string): void {
    this.push = { at: this.options.clock.elapsed(), of, problem };
    this.advance();
  }

  advance(): number {
    const now = this.options.clock.elapsed();
    this.ledger.expire(now);
    const agreed = this.survey.dissent(this.offered) === undefined;
    if (agreed) this.agreedAt = now;
    if (agreed && this.groups > 1 && this.freeAt() <= now) this.readyAt ??= now;
    if (this.readyAt !== undefined && this.openReason(now)) this.readyAt = now;
    const ready = agreed && this.readyAt !== undefined && now - this.heardAt <= this.timing.lead;
    const due = this.publishes && ready && now >= this.stepAt() && this.push?.problem === undefined;
    const next = this.placeAt(1);
    // A step that a restart would not know of is not taken.
    if (due && this.keep(next, now)) this.moveTo(next, now);
    this.keep(this.offered, now);
    this.tell(now);
    return Infinity;
  }

  state(): RotationState {
    return this.told.state as RotationState;
  }

  currentMx(): MxSet {
    return this.mx;
  }

  noteQuery(): void {}

  assumeQueries(): void {}

  status(): PublishStatus {
    const { clock } = this.options;
    const confirmed = this.survey.dissent(this.offered) === undefined;
    const wait = confirmed && this.push?.problem === undefined ? this.stepAt() - clock.elapsed() : Infinity;
    return {
      published: this.mx.names,
      confirmed,
      servers: this.survey.servers(),
      stalled: this.told.stalled,
      open: this.told.open,
      nextRotation: wait < Infinity ? Math.round(clock.now() + Math.max(0, wait)) : undefined,
    };
  }

  private placeAt(steps: number, from = this.offered): number {
    return (from + steps + this.cycle.length) % this.cycle.length;
  }

  private setAt(place: number): OrderedSet {
    return this.cycle[place] as OrderedSet;
  }

  private mxSet(lastSerial: number): MxSet {
    const serial = Math.max(lastSerial + 1, Math.floor(this.options.clock.now() / 1000)) >>> 0;
    return { serial, ttl: this.timing.ttl / 1000, names: namesOf(this.setAt(this.offered)) };
  }

  /** Goes where the servers show that another node, or an earlier run, has gone. */
  private catchUp(now: number): void {
    const places = this.survey.answers().filter((set) => typeof set === 'number');
    const lagging = !this.guessing && places.includes(this.placeAt(-1));
    let place = lagging || places.includes(this.offered) ? this.offered : (places[0] ?? this.offered);
    if (places.includes(this.placeAt(1, place))) place = this.placeAt(1, place);
    this.guessing = false;
    if (place !== this.offered) this.moveTo(place, now);
  }

  private moveTo(place: number, now: number): void {
    for (const held of new Set([this.offered, place, this.frontier()]))
      this.ledger.hold(held, this.timing.ttl);
    this.offered = place;
    this.mx = this.mxSet(this.mx.serial);
    this.chosenAt = this.agreedAt = now;
    this.readyAt = undefined;
  }

  /** The newest set that is live. */
  private frontier(): number {
    return this.placeAt(this.readyAt === undefined ? 0 : 1);
  }

  /** When the next set's group has no other order out. */
  private freeAt(): number {
    const next = this.placeAt(1);
    const rivals = this.ledger
      .list()
      .filter(({ set }) => typeof set === 'number' && set !== next && (set - next) % this.groups === 0);
    return Math.max(-Infinity, ...rivals.map(({ expires }) => expires));
  }

  private stepAt(): number {
    const { interval, lead } = this.timing;
    const strange = this.ledger
      .list()
      .flatMap(({ set, expires }) => (typeof set === 'string' ? expires : []));
    const clearAt = Math.max(this.readyAt ?? -Infinity, this.freeAt(), ...strange);
    return Math.max(this.chosenAt + interval, clearAt + lead);
  }

  private livePlaces(): number[] {
    const out = this.ledger.list().flatMap(({ set }) => (typeof set === 'number' ? set : []));
    return [...new Set([this.frontier(), this.offered, ...out.reverse()])];
  }

  /** Why senders may hold a set that is not live, if they may. */
  private openReason(now: number): string | undefined {
    const sets = this.ledger.list().map(({ set }) => set);
    if (sets.includes('foreign')) return 'a name server gave MX records that are not ours';
    if (sets.includes('unknown')) return 'what was published earlier is not known';
    const places = this.livePlaces();
    if (new Set(places.map((place) => place % this.groups)).size < places.length) {
      return 'name servers gave two orders of one group';
    }
    return now >= this.blindAt() ? 'a name server is silent, so another node may have rotated' : undefined;
  }

  /** The earliest that a node which sees more than we do could offer the set after our newest. */
  private blindAt(): number {
    if (!this.shared || this.groups === 1) return Infinity;
    const { ttl, grace, lead } = this.timing;
    const [before, rival] = [-1, 1 - this.groups].map((by) =>
      this.seen.get(this.placeAt(by, this.frontier())),
    );
    const free = rival ? rival.at + Math.max(ttl, rival.ttl) + grace : -Infinity;
    return Math.max(before?.at ?? -Infinity, free) + lead;
  }

  private stall(now: number): string | undefined {
    const { interval, patience } = this.timing;
    const fault = this.push?.problem ?? this.kept?.problem;
    if (fault !== undefined) return fault;
    const dissent = this.survey.dissent(this.offered);
    if (dissent) return now - this.agreedAt > patience ? dissent : this.told.stalled;
    if (this.groups === 1) return undefined;
    // The usual wait for the last set to expire is no stall.
    const wait = this.stepAt() - now;
    if (wait > this.groups * interval + this.timing.lead) {
      return `records with a long TTL stay cached for ${formatDuration(Math.ceil(wait / 1000) * 1000)} more`;
    }
    return wait < -patience ? 'no node has published the next set' : undefined;
  }

  /** Whether the memory on disk now covers `offered` and all that is live. */
  private keep(offered: number, now: number): boolean {
    const live = this.ledger.list().map(({ set, ttl }) => ({ set, ttl }));
    const memory = { format: 1, cycle: this.digest, offered, live } as const;
    const text = JSON.stringify(memory);
    const { kept } = this;
    const due = kept?.problem === undefined ? kept?.text !== text : now - kept.at >= this.timing.lead;
    if (due) this.kept = { text, at: now, problem: this.options.remember(memory) };
    return this.kept?.problem === undefined;
  }

  private tell(now: number): void {
    const { onChange, onOpen, onStall } = this.options;
    const before = this.told;
    const [open, stalled] = [this.openReason(now), this.stall(now)];
    const all = this.livePlaces().map((place) => this.setAt(place));
    const live = all.filter((set) => all.find(({ group }) => group === set.group) === set);
    const state = { published: this.setAt(this.offered), live };
    const sets = `${this.offered}:${live
      .map(({ slot }) => slot)
      .sort()
      .join()}`;
    this.told = { state, sets, ...(open && { open }), ...(stalled && { stalled }) };
    // The gate opens before its roles change, and shuts after.
    if (open && open !== before.open) onOpen(open);
    if (sets !== before.sets) onChange(state);
    if (!open && (before.open || !before.state)) onOpen(undefined);
    if (!stalled !== !before.stalled) onStall(stalled);
  }
}
