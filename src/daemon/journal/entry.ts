/** The journal: what `explain` and `report` read. Each file is a format line, then one JSON entry a line. */
import { join } from 'node:path';
import type { GateEvent } from '../../gate/gate.js';
import type { Outcome, Ruled } from '../../smtp/decision.js';

export const FORMAT_LINE = '{"format":1}';

/** Apart, each with half of the room, so that a flood of SYNs cannot push sessions out. */
export const SERIES = ['gate', 'smtp'] as const;
export type Series = (typeof SERIES)[number];

interface Connection {
  /** Milliseconds since 1970. */
  readonly at: number;
  readonly port: number;
  readonly mx?: string;
}

/** A SYN that was dropped or reset, or a handshake that was completed. */
export interface GateEntry extends Connection {
  readonly event: GateEvent['kind'];
  readonly reason: GateEvent['reason'];
  readonly client: string;
}

export type SmtpEntry = Ruled & {
  readonly at: number;
  readonly event: Outcome;
  /** Of a verdict with no queue id yet: the message's number in its session. */
  readonly message?: number;
  /** A session of `doctor`'s. */
  readonly probe?: true;
};

/** In the `smtp` series: the queue id that the MTA gave a message after its verdict. */
export interface QueuedEntry {
  readonly at: number;
  readonly event: 'queued';
  readonly session: string;
  readonly message: number;
  readonly queue_id: string;
}

export interface Entries {
  gate: GateEntry;
  smtp: SmtpEntry;
  queued: QueuedEntry;
}

export function journalPath(stateDir: string): string {
  return join(stateDir, 'journal');
}
