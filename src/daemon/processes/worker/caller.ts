/**
 * Calls the gate process and waits for the answer. That wakes both processes in turn, so ask much at once.
 * After a call that timed out, the next ones fail at once, until its late answer shows that the gate is back.
 */
import { readSync, writeSync } from 'node:fs';
import koffi from 'koffi';
import { GateUnreachableError } from '../../../gate/gate.js';
import { valueOf } from '../failure.js';
import { type Answer, type Calls, CALLS_FD, ITEMS_PER_CALL, sharedTime } from '../messages.js';

export const CALL_TIMEOUT = 1000;
export const SILENT = 'the gate process does not answer';
const POLLIN = 1;
const NEWLINE = 10;

const poll = koffi.load(null).func('int poll(void *, ulong, int)') as (
  fds: Buffer,
  count: number,
  timeout: number,
) => number;

/** Splits a list into what one call may carry. */
export function inCalls<T>(items: readonly T[]): T[][] {
  const parts = [];
  for (let start = 0; start < items.length; start += ITEMS_PER_CALL)
    parts.push(items.slice(start, start + ITEMS_PER_CALL));
  return parts;
}

export class Caller {
  /** Whether an answer is overdue. */
  silent = false;
  private readonly inbox = Buffer.allocUnsafeSlow(65_536);
  /** `struct pollfd`: the descriptor, then the events wanted. */
  private readonly watched = Buffer.concat(
    [Int32Array.of(CALLS_FD), Int16Array.of(POLLIN, 0)].map(({ buffer }) => Buffer.from(buffer)),
  );
  private partial: Buffer[] = [];

  call<Name extends keyof Calls>(name: Name, request: Parameters<Calls[Name]>[0]): ReturnType<Calls[Name]> {
    if (this.silent && this.receive(0) === undefined) throw new GateUnreachableError(SILENT);
    this.silent = true;
    // It fits the socket's buffer, which is empty, so this cannot block.
    writeSync(CALLS_FD, `${JSON.stringify([name, request])}\n`);
    const line = this.receive(CALL_TIMEOUT);
    if (line === undefined) throw new GateUnreachableError(SILENT);
    this.silent = false;
    return valueOf(JSON.parse(line) as Answer);
  }

  private receive(timeout: number): string | undefined {
    const deadline = sharedTime() + timeout;
    for (;;) {
      const ready = poll(this.watched, 1, Math.max(0, deadline - sharedTime()));
      // A signal has cut the wait short.
      if (ready < 0 && sharedTime() < deadline) continue;
      const length = ready > 0 ? readSync(CALLS_FD, this.inbox) : 0;
      if (length === 0) return undefined;
      const chunk = this.inbox.subarray(0, length);
      if (chunk[length - 1] === NEWLINE) return Buffer.concat([...this.partial.splice(0), chunk]).toString();
      this.partial.push(Buffer.from(chunk));
    }
  }
}
