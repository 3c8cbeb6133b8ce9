/** Our nftables table over netlink: everything that must be quick, or must not wait for a process. */
import { setImmediate as breathe } from 'node:timers/promises';
import { codeOf } from '../../base/errors.js';
import {
  type Address,
  addressBytes,
  addressFromBytes,
  FAMILIES,
  type Family,
  parseAddress,
  writeAddress,
} from '../../base/net/address.js';
import { BITS, type Range, numberBytes, type Ranges } from '../../base/net/ranges.js';
import type { Entry, Roles, SenderSets } from '../gate.js';
import { hasKey, type Listing, roleChain, type SetSpec } from '../program.js';
import {
  attribute,
  attributesIn,
  bigEndian,
  findAttribute,
  FLAG,
  message,
  nested,
  PREAMBLE,
} from './message.js';
import {
  BASE_CHAIN,
  COUNTER_PREFIX,
  kernelName,
  LEASE_SET,
  type ListCopy,
  LISTINGS,
  listSet,
  ROLE_MAP,
} from './ruleset.js';
import { NetlinkSocket } from './socket.js';

const NFTABLES = 10;
const INET = 1;
const OP = {
  getTable: 1,
  deleteTable: 2,
  getChain: 4,
  getRule: 7,
  getSet: 10,
  addElements: 12,
  getElements: 13,
  deleteElements: 14,
  getObject: 19,
};
/** Attribute numbers are from linux/netfilter/nf_tables.h. Every request names its table and object alike. */
const REQUEST = { table: 1, object: 2 };
const LIST_ITEM = 1;
const DATA = { value: 1, verdict: 2 };
const VERDICT = { code: 1, chain: 2 };
const ELEMENT = { key: 1, data: 2, flags: 3, timeout: 4, expiration: 5 };
const ELEMENTS = 3;
const INTERVAL_END = attribute(ELEMENT.flags, bigEndian(1, 4));
const SET = { description: 9, count: 20 };
const DESCRIBED_SIZE = 1;
const OBJECT = { name: 2, data: 4 };
const COUNTER_PACKETS = 2;
/** How long a count that took a walk through the set is reused. */
const RECOUNT_AFTER = 10_000;
const HANDLE = { table: 4, rule: 3 };
const GOTO = -4;
const BATCH = { begin: 16, end: 17 };
/** Keeps the list of elements within the 64 KiB that one attribute can hold. */
const ELEMENTS_PER_MESSAGE = 1000;
/** Older kernels round a time-out down to whole ticks, of 10 ms at most, and take 0 to mean for ever. */
const SHORTEST_TIMEOUT = 10;

type Named = Pick<SetSpec, 'name'>;

function element(key: Buffer, ...extras: Buffer[]): Buffer {
  return nested(LIST_ITEM, [nested(ELEMENT.key, [attribute(DATA.value, key)]), ...extras]);
}

function timeout(milliseconds: number): Buffer {
  return attribute(ELEMENT.timeout, bigEndian(Math.max(SHORTEST_TIMEOUT, Math.round(milliseconds)), 8));
}

/** A range is its first address and the one after its last, unless it runs to the end. */
function interval({ family, first, last }: Range): Buffer[] {
  const start = element(numberBytes(family, first));
  const after = last + 1n;
  return after >> BigInt(BITS[family]) ? [start] : [start, element(numberBytes(family, after), INTERVAL_END)];
}

function expirationOf(item: Buffer | undefined): number {
  return findAttribute(item, ELEMENT.expiration)?.readUIntBE(2, 6) ?? 0;
}

function* entriesIn(reply: Buffer | undefined): Generator<Entry> {
  for (const item of attributesIn(findAttribute(reply, ELEMENTS, PREAMBLE) ?? Buffer.alloc(0))) {
    const key = findAttribute(findAttribute(item, ELEMENT.key), DATA.value);
    if (key) yield [addressFromBytes(key), expirationOf(item)];
  }
}

export class KernelTable implements SenderSets {
  /** For each set, a request for one element, whose key is overwritten. */
  private readonly lookups = { 4: new Map<string, Buffer>(), 6: new Map<string, Buffer>() };
  private readonly counted = new Map<string, { size: number; until: number }>();
  constructor(
    private readonly socket: NetlinkSocket,
    private readonly name: string,
  ) {}

  /** Changes whenever the table or its rules are replaced, and is undefined if either is gone. */
  fingerprint(): string | undefined {
    const table = findAttribute(this.socket.get(this.request(OP.getTable)), HANDLE.table, PREAMBLE)?.toString(
      'hex',
    );
    const rules = Array.from(this.socket.dump(this.request(OP.getRule, FLAG.dump, BASE_CHAIN)), (rule) =>
      findAttribute(rule, HANDLE.rule, PREAMBLE)?.toString('hex'),
    );
    return table && rules.length > 0 ? [table, ...rules].join() : undefined;
  }

  exists(): boolean {
    return this.socket.get(this.request(OP.getTable)) !== undefined;
  }

  /** Whether a table of this name exists and is someone else's, which we must neither flush nor delete. */
  isForeign(): boolean {
    return (
      this.exists() &&
      !this.socket.get(this.request(OP.getSet, 0, kernelName(ROLE_MAP, 4))) &&
      this.holdsAny(OP.getChain, OP.getSet)
    );
  }

  /** One transaction, so that the gate is never shut on roles other than these. */
  lease(roles: Roles, port: number, duration: number): void {
    const maps = FAMILIES.flatMap((family) => {
      const elements = [...roles].flatMap(([text, role]) => {
        const address = parseAddress(text);
        if (address?.family !== family) return [];
        const chain = kernelName(roleChain(role), family);
        const verdict = nested(DATA.verdict, [
          attribute(VERDICT.code, bigEndian(GOTO, 4)),
          attribute(VERDICT.chain, chain),
        ]);
        return [element(addressBytes(address), nested(ELEMENT.data, [verdict]))];
      });
      return this.replacing(kernelName(ROLE_MAP, family), elements);
    });
    this.commit([...maps, ...this.replacing(LEASE_SET, [element(bigEndian(port, 2), timeout(duration))])]);
  }

  /** Replaces one copy of the lists, in many transactions. Without `lists`, empties it. */
  async fillLists(copy: ListCopy, lists?: Ranges<Listing>): Promise<void> {
    const rangesPerMessage = ELEMENTS_PER_MESSAGE / 2;
    for (const family of FAMILIES) {
      for (const listing of LISTINGS) {
        const set = listSet(listing, copy, family);
        const ranges = lists?.ranges[family].filter(({ value }) => value === listing) ?? [];
        this.commit(this.replacing(set, []));
        for (let start = 0; start < ranges.length; start += rangesPerMessage) {
          const part = ranges.slice(start, start + rangesPerMessage).flatMap(interval);
          this.commit([this.request(OP.addElements, FLAG.create, set, part)]);
          await breathe();
        }
      }
    }
  }

  /** Whether the kernel gives the set the room that it should have. */
  hasCapacity(set: SetSpec): boolean {
    return FAMILIES.every((family) => {
      if (!hasKey(set, family)) return true;
      const reply = this.socket.get(this.request(OP.getSet, 0, kernelName(set.name, family)));
      const size = findAttribute(findAttribute(reply, SET.description, PREAMBLE), DESCRIBED_SIZE);
      return size?.readUInt32BE(0) === set.capacity;
    });
  }

  endLease(): void {
    this.commitIfPresent(this.replacing(LEASE_SET, []));
  }

  delete(): void {
    if (!this.isForeign()) this.commitIfPresent([this.request(OP.deleteTable)]);
  }

  remaining(set: Named, key: Address): number {
    const [lookups, bytes] = [this.lookups[key.family], key.family === 4 ? 4 : 16];
    let request = lookups.get(set.name);
    if (!request) {
      request = this.request(OP.getElements, 0, kernelName(set.name, key.family), [
        element(Buffer.alloc(bytes)),
      ]);
      lookups.set(set.name, request);
    }
    writeAddress(key, request, request.length - bytes);
    return expirationOf(findAttribute(findAttribute(this.socket.get(request), ELEMENTS, PREAMBLE), 1));
  }

  add(set: Named, entries: readonly Entry[]): void {
    for (const family of FAMILIES) {
      const elements = entries
        .filter(([key]) => key.family === family)
        .map(([key, remaining]) => element(addressBytes(key), timeout(remaining)));
      for (let start = 0; start < elements.length; start += ELEMENTS_PER_MESSAGE) {
        const part = elements.slice(start, start + ELEMENTS_PER_MESSAGE);
        this.commit([this.request(OP.addElements, FLAG.create, kernelName(set.name, family), part)]);
      }
    }
  }

  /** Older kernels keep the time-out of an element that is added again, so it is replaced, in one transaction. */
  renew(set: Named, [key, remaining]: Entry): void {
    const [name, bytes] = [kernelName(set.name, key.family), addressBytes(key)];
    const add = this.request(OP.addElements, FLAG.create, name, [element(bytes, timeout(remaining))]);
    this.commit([add, this.request(OP.deleteElements, 0, name, [element(bytes)]), add]);
  }

  remove(set: Named, ...keys: Address[]): void {
    if (!keys[0]) return;
    const elements = keys.map((key) => element(addressBytes(key)));
    const request = this.request(OP.deleteElements, 0, kernelName(set.name, keys[0].family), elements);
    // One that has gone already fails the whole transaction.
    if (!this.commitIfPresent([request]) && keys.length > 1) {
      const half = keys.length >> 1;
      for (const part of [keys.slice(0, half), keys.slice(half)]) this.remove(set, ...part);
    }
  }

  async size(set: Named, family: Family): Promise<number> {
    const name = kernelName(set.name, family);
    const description = this.socket.get(this.request(OP.getSet, 0, name));
    const size = findAttribute(description, SET.count, PREAMBLE)?.readUInt32BE(0);
    if (size !== undefined || !description) return size ?? 0;
    // The kernel gives no count for an empty set, nor for any before Linux 6.16.
    const earlier = this.counted.get(name);
    if (earlier && performance.now() < earlier.until) return earlier.size;
    let counted = 0;
    for (const batch of this.entries(set, [family])) {
      counted += batch.length;
      await breathe();
    }
    if (counted > ELEMENTS_PER_MESSAGE)
      this.counted.set(name, { size: counted, until: performance.now() + RECOUNT_AFTER });
    return counted;
  }

  /** Exact, unlike the reports. */
  refused(): Record<string, number> {
    const counts: Record<string, number> = {};
    for (const reply of this.socket.dump(this.request(OP.getObject, FLAG.dump))) {
      const name = findAttribute(reply, OBJECT.name, PREAMBLE)?.toString().slice(0, -1) ?? '';
      const packets = findAttribute(findAttribute(reply, OBJECT.data, PREAMBLE), COUNTER_PACKETS);
      if (!name.startsWith(COUNTER_PREFIX) || !packets) continue;
      counts[name.slice(COUNTER_PREFIX.length).replaceAll('_', '-')] = Number(packets.readBigUInt64BE(0));
    }
    return counts;
  }

  *entries(set: Named, families = FAMILIES): Generator<Entry[], void> {
    // A socket of its own lets the caller do other work between batches.
    const socket = new NetlinkSocket();
    try {
      for (const family of families) {
        const request = this.request(OP.getElements, FLAG.dump, kernelName(set.name, family));
        for (const reply of socket.dump(request)) yield [...entriesIn(reply)];
      }
    } finally {
      socket.close();
    }
  }

  private holdsAny(...ops: number[]): boolean {
    const tableOf = (reply: Buffer): string | undefined => findAttribute(reply, 1, PREAMBLE)?.toString();
    return ops.some((op) =>
      Array.from(this.socket.dump(this.request(op, FLAG.dump)), tableOf).includes(`${this.name}\0`),
    );
  }

  private replacing(set: string, elements: Buffer[]): Buffer[] {
    const flush = this.request(OP.deleteElements, 0, set);
    return elements.length > 0 ? [flush, this.request(OP.addElements, FLAG.create, set, elements)] : [flush];
  }

  private request(op: number, flags = 0, object?: string, elements?: Buffer[]): Buffer {
    return message({ type: (NFTABLES << 8) | op, flags, family: INET }, [
      attribute(REQUEST.table, this.name),
      ...(object ? [attribute(REQUEST.object, object)] : []),
      ...(elements ? [nested(ELEMENTS, elements)] : []),
    ]);
  }

  private commit(changes: Buffer[]): void {
    const edge = (type: number): Buffer => message({ type, resource: NFTABLES }, []);
    this.socket.change(Buffer.concat([edge(BATCH.begin), ...changes, edge(BATCH.end)]));
  }

  private commitIfPresent(changes: Buffer[]): boolean {
    try {
      this.commit(changes);
      return true;
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw error;
      return false;
    }
  }
}
