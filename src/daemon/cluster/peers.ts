/**
 * What the other nodes' beats tell us: which addresses are watched, and whether their DNS agrees with our gate.
 *
 * new        Heard, but too few times to judge its clock.
 * settled    Heard often enough for that.
 * silent     Not heard for SILENT_AFTER of our beats, or since we lost Redis. Its next beat ends that.
 * forgotten  Silent for a day, replaced by a new run on its host, or pushed out of a full table.
 */
import { formatDuration } from '../../base/duration.js';
import type { Beat } from './messages.js';

export const BEAT_EVERY = 500;
/** In our own beats, so that a pause of this process does not make the others look dead. */
const SILENT_AFTER = 6;
const FORGET_AFTER = 86_400_000 / BEAT_EVERY;
const MAX_PEERS = 256;
const CLOCK_SAMPLES = 8;

export interface Peer {
  readonly beat: Beat;
  /** How far its clock is ahead of ours, in milliseconds. */
  readonly drift: number;
  /** False until there are enough beats to tell drift from delay. */
  readonly settled: boolean;
  readonly silent: boolean;
}

interface Heard {
  readonly beat: Beat;
  readonly offsets: readonly number[];
  age: number;
}

export interface Standing {
  readonly connected: boolean;
  readonly own: ReadonlySet<string>;
  /** False where a node learns its addresses only as the MTA asks about them, and so claims them late. */
  readonly claimsAreComplete: boolean;
}

export class Peers {
  private readonly heard = new Map<string, Heard>();

  hear(id: string, beat: Beat, now: number): void {
    const offsets = [beat.now - now, ...(this.heard.get(id)?.offsets ?? [])].slice(0, CLOCK_SAMPLES);
    for (const [other, { beat: old, age }] of this.heard) {
      const replaced = age > SILENT_AFTER && old.host === beat.host && sameJob(old, beat);
      if (other === id || replaced) this.heard.delete(other);
    }
    this.heard.set(id, { beat, offsets, age: 0 });
    for (const oldest of this.heard.keys()) if (this.heard.size > MAX_PEERS) this.heard.delete(oldest);
  }

  /** To be called with each beat of our own. */
  age(): void {
    for (const [id, peer] of this.heard) if (++peer.age > FORGET_AFTER) this.heard.delete(id);
  }

  /** We can hear no one until they beat again. */
  silence(): void {
    for (const peer of this.heard.values()) peer.age = Math.max(peer.age, SILENT_AFTER + 1);
  }

  list(): Peer[] {
    // A delay makes a clock look slow, so the largest offset is the truest.
    return [...this.heard.values()].map(({ beat, offsets, age }) => ({
      beat,
      drift: Math.max(...offsets),
      settled: offsets.length >= CLOCK_SAMPLES / 2,
      silent: age > SILENT_AFTER,
    }));
  }

  /** Those of `pool` at which a visit could go unreported, or where nothing may be listening. */
  unseen(pool: readonly string[], { connected, own, claimsAreComplete }: Standing): string[] {
    const peers = this.list();
    return pool.filter((address) => {
      const holders = peers.filter(({ beat }) => beat.addresses.includes(address));
      if (!connected) return !own.has(address) || holders.length > 0;
      const live = holders.filter(({ silent }) => !silent);
      if (live.length > 0) return live.some(({ beat }) => !beat.reporting);
      return !own.has(address) && (claimsAreComplete || holders.length > 0);
    });
  }

  /** Whether every query for the MX set would reach our ears. */
  hearsAllQueries(wePublish: boolean): boolean {
    const publishers = this.list().filter(({ beat }) => beat.publishes);
    return (wePublish || publishers.length > 0) && publishers.every(({ silent }) => !silent);
  }

  knowsPublisher(): boolean {
    return [...this.heard.values()].some(({ beat }) => beat.publishes);
  }

  /** Why senders may hold MX records that our roles do not match, if they may. */
  discord(schedule: string, tolerance: number, wePublish = false): string | undefined {
    const live = this.list().filter(({ silent }) => !silent);
    const publishers = live.filter(({ beat }) => beat.publishes);
    // Where the set is entered by hand, the gates have only each other to go by.
    const others = wePublish || this.knowsPublisher() ? publishers : live;
    for (const { beat, drift, settled } of others) {
      if (beat.schedule !== schedule) return `${beat.host} has another pool, schedule or secret`;
      if (!beat.publishes) continue;
      if (beat.unsettled) return `${beat.host} has changed its schedule or its clock`;
      if (settled && Math.abs(drift) > tolerance)
        return `the clock of ${beat.host} is ${describeDrift(drift)}`;
    }
    return undefined;
  }
}

function sameJob(a: Beat, b: Beat): boolean {
  return a.publishes === b.publishes && a.addresses.every((address) => b.addresses.includes(address));
}

export function describeDrift(drift: number): string {
  return `${formatDuration(Math.round(Math.abs(drift) / 100) * 100)} ${drift > 0 ? 'ahead of' : 'behind'} ours`;
}
