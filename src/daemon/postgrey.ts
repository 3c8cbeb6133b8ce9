/**
 * Puts what was imported from postgrey to work. An address that has passed is known to the gate. The network of
 * a passed triplet holds ripe tickets, so that it reaches the greylist at once, which spares that triplet alone.
 */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import type { Clock } from '../base/clock.js';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { parseAddress } from '../base/net/address.js';
import type { Cidr } from '../base/net/ranges.js';
import { readText } from '../base/text.js';
import type { Entry, GateEvent, SenderSets } from '../gate/gate.js';
import { type Lists, nameMatcher } from '../gate/lists/load.js';
import { parseList } from '../gate/lists/parse.js';
import type { SetSpec } from '../gate/program.js';
import type { SavedSenders } from '../gate/saved-senders.js';
import { clientKey } from '../smtp/stages/postgrey/keys.js';
import { type Imported, importedSchema, PostgreyTrust } from '../smtp/stages/postgrey/trust.js';
import type { ConfigInForce } from './in-force.js';

/** The gate's entries end sooner than postgrey's records, so they are put in again this often. */
const TOP_UP_EVERY = 600_000;
/** Of a set, so that there is room for others. */
const MAX_SHARE = 1 / 4;
const BATCH = 1000;

export const importedPath = (stateDir: string): string => join(stateDir, 'postgrey.json');

interface Parts {
  readonly inForce: ConfigInForce;
  readonly sets: SenderSets;
  readonly saved: Pick<SavedSenders, 'makeKnown'>;
  readonly clock: Clock;
  readonly log: Log;
}

interface Held extends Pick<Imported, 'addresses' | 'networks'> {
  readonly trust: PostgreyTrust;
  readonly hidden: ReadonlyMap<string, number>;
  readonly ranges: readonly Cidr[];
  readonly byName: Lists['byName'];
}

function read(file: string): Held {
  const imported = importedSchema.parse(JSON.parse(readText(file)));
  const { addresses, names } = parseList(imported.clientList.join('\n'), 'allow', file);
  return {
    addresses: imported.addresses,
    networks: imported.networks,
    trust: new PostgreyTrust(imported),
    hidden: new Map(imported.hiddenAddresses),
    ranges: addresses.map(({ cidr }) => cidr),
    byName: nameMatcher(names),
  };
}

export class FromPostgrey {
  private held: Held | undefined;
  private timer: NodeJS.Timeout | undefined;
  private closed = false;

  /** Never throws: mail matters more than a damaged file. */
  constructor(private readonly parts: Parts) {
    try {
      this.load();
    } catch (error) {
      parts.log.error('what was imported from postgrey cannot be read; run import-postgrey again', {
        error: messageOf(error).slice(0, 200),
      });
    }
  }

  readonly trust = (): PostgreyTrust | undefined => this.held?.trust;

  /** They rank with the providers' ranges, below the operator's own lists. */
  get ranges(): readonly Cidr[] {
    return this.held?.ranges ?? [];
  }

  withNames(lists: Lists): Lists {
    return { ...lists, byName: (name) => lists.byName(name) ?? this.held?.byName(name) };
  }

  async start(): Promise<void> {
    this.timer = setInterval(() => void this.topUp(), TOP_UP_EVERY).unref();
    await this.topUp();
  }

  async reread(): Promise<void> {
    this.load();
    await this.parts.inForce.apply();
    await this.topUp();
  }

  /** Under --privacy an address is recognised only when it comes. Its next SYN is admitted. */
  note({ kind, client }: GateEvent): void {
    if (kind === 'connect' || !this.held?.hidden.size) return;
    if ((this.held.hidden.get(clientKey(client)) ?? 0) > this.parts.clock.now())
      this.parts.saved.makeKnown(client);
  }

  close(): void {
    this.closed = true;
    clearInterval(this.timer);
  }

  private load(): void {
    const file = importedPath(this.parts.inForce.config().state_dir);
    this.held = existsSync(file) ? read(file) : undefined;
  }

  /** Never rejects. */
  async topUp(): Promise<void> {
    const { inForce, log } = this.parts;
    if (!this.held || inForce.config().gate.backend === 'none') return;
    const { addresses, networks } = this.held;
    const { known, tickets } = inForce.specs();
    try {
      await this.fill(known[0], addresses, known.slice(1));
      for (const { issued } of [tickets.network, tickets.primary]) await this.fill(issued, networks);
    } catch (error) {
      log.warn("the gate has no room for all of postgrey's senders", { error: messageOf(error) });
    }
  }

  /** In batches, since asking for each key would cost a call to the kernel. */
  private async contents(specs: readonly SetSpec[]): Promise<Map<string, number>> {
    const left = new Map<string, number>();
    for (const set of specs) {
      for (const batch of this.parts.sets.entries(set)) {
        for (const [key, remaining] of batch) left.set(key.text, remaining);
        await breathe();
      }
    }
    return left;
  }

  /** `records` has the latest first. A key that is in one of `better` needs no entry. */
  private async fill(
    set: SetSpec,
    records: Imported['addresses'],
    better: readonly SetSpec[] = [],
  ): Promise<void> {
    const { sets, clock } = this.parts;
    const wanted = records.slice(0, Math.ceil(set.capacity * MAX_SHARE));
    if (wanted.length === 0) return;
    const [present, spared] = [await this.contents([set]), await this.contents(better)];
    for (let start = 0; start < wanted.length && !this.closed; start += BATCH) {
      const absent: Entry[] = [];
      for (const [text, until] of wanted.slice(start, start + BATCH)) {
        const [key, life] = [parseAddress(text), Math.min(until - clock.now(), set.lifetime)];
        if (!key || life < 1000 || spared.has(key.text)) continue;
        const left = present.get(key.text) ?? 0;
        if (left <= 0) absent.push([key, life]);
        else if (left < Math.min(life, 2 * TOP_UP_EVERY)) sets.renew(set, [key, life]);
      }
      sets.add(set, absent);
      await breathe();
    }
  }
}
