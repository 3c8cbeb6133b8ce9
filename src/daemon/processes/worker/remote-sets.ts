/** The kernel's sets, as the worker has them: each method is a message to the gate process. */
import type { Address, Family } from '../../../base/net/address.js';
import type { Entry, Query, SenderSets } from '../../../gate/gate.js';
import type { SetSpec } from '../../../gate/program.js';
import type { WireEntry } from '../messages.js';
import { type Caller, inCalls } from './caller.js';
import type { GateLink } from './link.js';

const toWire = ([key, remaining]: Entry): WireEntry => [key.text, remaining];

export class RemoteSets implements SenderSets {
  constructor(
    private readonly caller: Caller,
    private readonly link: GateLink,
    /** Told before an entry is removed. */
    private readonly onRemove: (set: SetSpec) => void,
  ) {}

  remaining(set: SetSpec, key: Address): number {
    return this.remainingAll([[set, key]])[0]!;
  }

  remainingAll(queries: readonly Query[]): number[] {
    return inCalls(queries).flatMap((part) =>
      this.caller.call('remaining', { queries: part.map(([{ name }, { text }]) => [name, text]) }),
    );
  }

  add({ name: set }: SetSpec, entries: readonly Entry[]): void {
    for (const part of inCalls(entries)) this.caller.call('add', { set, entries: part.map(toWire) });
  }

  renew(set: SetSpec, entry: Entry): void {
    this.caller.call('renew', { set: set.name, entry: toWire(entry) });
  }

  remove(set: SetSpec, ...keys: Address[]): void {
    this.onRemove(set);
    this.caller.call('remove', { set: set.name, keys: keys.map(({ text }) => text) });
  }

  size({ name: set }: SetSpec, family: Family): Promise<number> {
    return this.link.ask('size', { set, family });
  }

  *entries({ name: set }: SetSpec): Generator<Entry[]> {
    const walk = this.caller.call('startWalk', { set });
    try {
      for (let batch; (batch = this.caller.call('nextBatch', { walk }));) yield batch;
    } finally {
      this.caller.call('endWalk', { walk });
    }
  }
}
