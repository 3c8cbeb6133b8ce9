/** `[evidence]`: what DNS says of a sender, beside how it arrived. This part outlasts a reload. */
import { andThen } from '../../../base/eventually.js';
import type { Address } from '../../../base/net/address.js';
import type { Config } from '../../../config/schema.js';
import type { GateEvent } from '../../../gate/gate.js';
import type { Lists } from '../../../gate/lists/load.js';
import type { Refusal } from '../../../gate/program.js';
import type { Eventually } from '../stage.js';
import type { Standing } from './standing.js';
import { Standings, type StandingsOptions } from './standings.js';
import { Vouching, type VouchingOptions } from './vouching.js';

/** The name gets this share of the deadline, and SPF what is left. */
const FOR_THE_NAME = 0.5;

export class Evidence {
  readonly standings: Standings;
  readonly vouching: Vouching;
  private settings: Config['evidence'];
  private seesSyns = false;

  constructor(private readonly options: StandingsOptions & VouchingOptions) {
    this.standings = new Standings(options);
    this.vouching = new Vouching(options);
  }

  get enabled(): boolean {
    return this.settings !== undefined;
  }

  configure({ evidence, dns_lists, gate }: Config, lists: Pick<Lists, 'byName'>): void {
    [this.settings, this.seesSyns] = [evidence, gate.backend === 'nftables'];
    if (evidence)
      this.standings.configure(evidence, {
        lists: dns_lists?.lists ?? [],
        byName: (name) => lists.byName(name),
      });
  }

  /** For a client that is talking to the MTA. */
  standing(client: Address, mtaName?: string): Eventually<Standing> {
    return this.standings.ofSession(client, (this.settings?.deadline ?? 0) * FOR_THE_NAME, mtaName);
  }

  /** Starts what the event calls for. The promise, if any, never rejects. */
  note({ kind, reason, client }: GateEvent): Eventually<unknown> {
    if (!this.enabled) return undefined;
    if (kind === 'connect') {
      if (reason !== 'fallback' && reason !== 'sibling') return undefined;
      return andThen(this.standing(client), (standing) => this.vouching.fellBack(standing));
    }
    if (!this.seesSyns || reason === 'denylist') return undefined;
    const since = this.options.clock.elapsed();
    return andThen(this.standings.ofSyn(client), (standing) =>
      this.vouching.refused(client, reason, standing, since),
    );
  }

  /** The `smtp` backend has no second SYN, so its refusal waits for this. True if the gate should be asked again. */
  async reconsider(client: Address, reason: Refusal, mtaName?: string): Promise<boolean> {
    const standing = await this.standing(client, mtaName);
    return this.vouching.refused(client, reason, standing, this.options.clock.elapsed());
  }

  close(): void {
    this.vouching.close();
  }
}
