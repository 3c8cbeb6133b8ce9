/**
 * What the gate process and its worker say to each other. It is all data, never text for `nft`, and the
 * gate checks whatever it is sent. Addresses travel as text.
 *
 * There are two channels. Calls, on a socket of their own, are lines of JSON that the gate answers at
 * once, so the worker can wait for them as it would for the kernel. Everything else goes over Node's IPC.
 */
import type { Fields, Level } from '../../base/log.js';
import type { HostPort } from '../../base/net/host-port.js';
import type { Endpoint } from '../../base/net/listen.js';
import type { Decision, Entry, GateEvent } from '../../gate/gate.js';
import type { Listing, Role } from '../../gate/program.js';

export const CALLS_FD = 4;
/** Of a list. Such a call fits the socket's buffer, and does not hold the gate up for long. */
export const ITEMS_PER_CALL = 1000;
export const BEAT_EVERY = 1000;
/** A process counts as hung after this much silence, or the lease if that is longer. */
export const HUNG_AFTER = 10_000;

/** Milliseconds on a clock that both processes share, and that never jumps. */
export const sharedTime = (): number => Number(process.hrtime.bigint() / 1_000_000n);

export type WireEntry = readonly [key: string, remaining: number];
/** With no server port, it is the gate's. */
export type WireAttempt = readonly [
  client: string,
  clientPort: number,
  server: string,
  serverPort: number | null,
];
export type WireRange = readonly [family: number, firstHex: string, lastHex: string, listing: Listing];
export type Socket = Endpoint | ({ readonly kind: 'udp' } & HostPort);

/** One reading of the configuration file. The gate reads it, so both work from the same text. */
export interface Revision {
  readonly number: number;
  readonly file: string;
  readonly text: string;
}

export interface Calls {
  /** Also renews the lease. After `until` the worker has stopped waiting, and may want other roles. */
  steer(request: { roles: (readonly [string, Role])[]; open: boolean; until: number }): void;
  fault(request: object): string | undefined;
  refused(request: object): Record<string, number>;
  decide(request: { attempts: WireAttempt[] }): Decision[];
  remaining(request: { queries: (readonly [set: string, key: string])[] }): number[];
  add(request: { set: string; entries: WireEntry[] }): void;
  renew(request: { set: string; entry: WireEntry }): void;
  remove(request: { set: string; keys: string[] }): void;
  /** Returns the number by which `nextBatch` and `endWalk` know this walk through the set. */
  startWalk(request: { set: string }): number;
  nextBatch(request: { walk: number }): Entry[] | undefined;
  endWalk(request: { walk: number }): void;
}

export interface Asks {
  /** The revision in force, or with `anew` the file as it is now. */
  read(request: { anew: boolean }): Revision;
  /** The answer brings the socket. The gate binds only what the file names. */
  bind(request: { socket: Socket }): void;
  attach(request: object): void;
  configure(request: { revision: number; lists: WireRange[] }): void;
  size(request: { set: string; family: number }): number;
  decide: Calls['decide'];
  /** The last events go out before the answer. */
  drain(request: object): void;
  detach(request: object): void;
}

export interface Failure {
  readonly message: string;
  /** Whether it is a mistake in the configuration. */
  readonly usage: boolean;
  readonly code?: string;
  readonly syscall?: string;
}

export type Answer = { readonly value?: unknown } | { readonly failure: Failure };

export type FromWorker =
  | { readonly kind: 'ask'; readonly id: number; readonly name: keyof Asks; readonly request: object }
  | { readonly kind: 'beat' | 'ready' | 'restored' }
  | { readonly kind: 'reloaded'; readonly revision: number }
  | { readonly kind: 'failed'; readonly failure: Failure };

export type FromGate =
  | { readonly kind: 'answer'; readonly id: number; readonly answer: Answer }
  | { readonly kind: 'events'; readonly events: readonly GateEvent[] }
  | { readonly kind: 'restore' | 'missedEvents' | 'missedRefusals' | 'reload' }
  | { readonly kind: 'stop'; readonly signal: string }
  | { readonly kind: 'log'; readonly level: Level; readonly message: string; readonly fields?: Fields };
