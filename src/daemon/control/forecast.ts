/** What the gate holds about one sender, and what it would do next, found by running its rules on a copy. */
import type { Clock } from '../../base/clock.js';
import type { Store } from '../../base/store/store.js';
import { PassedAddresses } from '../../smtp/stages/passed-addresses.js';
import type { Standing } from '../../smtp/stages/evidence/standing.js';
import type { Evidence } from '../../smtp/stages/evidence/evidence.js';
import type { SavedSenders } from '../../gate/saved-senders.js';
import { canHold, keyFor } from '../../gate/program.js';
import type { RotationDriver } from '../rotation-driver.js';
import type { GateSwitch } from '../../gate/switch.js';
import type { Gate } from '../../gate/gate.js';
import type { SessionContext } from '../../smtp/session/context.js';
import type { ConfigInForce } from '../in-force.js';
import type { Attempt } from '../../gate/gate.js';
import { judgeSyn, type SetAccess } from '../../gate/interpreter.js';
import { type Listing, type Outcome, reasonOf, type Role } from '../../gate/program.js';
import { gateProgram } from '../../gate/rules.js';
import { allSets, isMultiAddressAtPrimary } from '../../gate/sets.js';
import { type Reason, type Result, RESULT_OF, verdictOf } from '../../base/verdict.js';
import type { Address } from '../../base/net/address.js';
import { greylistCovers } from '../../smtp/stages/greylist.js';

export type ForecastOutcome =
  | {
      readonly admitted: true;
      readonly result: Result;
      readonly reason: Reason;
      readonly greylisted: boolean;
    }
  | { readonly admitted: false; readonly reason: string };

export interface Forecast {
  readonly client: string;
  readonly listing?: Listing;
  /** The gate's sets that hold the address or its network, with the seconds that each entry has left. */
  readonly sets: Readonly<Record<string, number>>;
  readonly open: readonly string[];
  /** What DNS says of it now. Absent without `[evidence]`. */
  readonly evidence?: Standing;
  /** Whether it is doubtful, and has yet to pass the greylist. */
  readonly doubted?: boolean;
  /** If it connects now to the published primary, secondary or tertiary, or tries the first two in order. */
  readonly next: Readonly<
    Partial<Record<'primary' | 'secondary' | 'tertiary' | 'in_order', ForecastOutcome>>
  >;
}

export interface ForecastSources {
  readonly inForce: ConfigInForce;
  readonly sessions: SessionContext;
  readonly gate: Gate;
  readonly gateSwitch: GateSwitch;
  readonly evidence: Evidence;
  readonly store: Store;
  readonly clock: Clock;
  readonly driver: RotationDriver;
  readonly saved: Pick<SavedSenders, 'hasPassed'>;
}

function scratchSets(held: Iterable<string>): SetAccess {
  const names = new Set(held);
  return {
    has: ({ name }) => names.has(name),
    put: ({ name }) => !!names.add(name),
    count: () => 1,
    delete: ({ name }) => void names.delete(name),
  };
}

export async function forecastOf(
  { inForce: { specs }, sessions, gate, gateSwitch, driver, saved, evidence, store, clock }: ForecastSources,
  client: Address,
): Promise<Forecast> {
  const { config, admissions } = sessions;
  const listing = admissions.listings.get(client);
  const held = allSets(specs()).flatMap((set) => {
    const left = canHold(set, client) ? gate.sets.remaining(set, keyFor(set, client)) : 0;
    return left > 0 ? [[set.name, Math.ceil(left / 1000)] as const] : [];
  });
  const program = gateProgram(config, 'connections');
  const open = gateSwitch.openBecause;
  const standing = evidence.enabled && !listing ? await evidence.standing(client) : undefined;
  const vouched = standing ? await evidence.vouching.foresee(standing) : [];
  // A store that fails holds nobody.
  const doubted =
    standing?.kind === 'doubtful' &&
    !(await new PassedAddresses(config, { store, clock }).has(client).catch(() => true));

  function forecastFrom(outcome: Outcome, sets: SetAccess): ForecastOutcome {
    if (outcome.kind !== 'admit')
      return { admitted: false, reason: 'reason' in outcome ? outcome.reason : 'trapped' };
    const reason = reasonOf(outcome.reason);
    const covered = config.greylist.enabled && greylistCovers(config.greylist, verdictOf(reason));
    const exempt =
      reason === 'retry'
        ? isMultiAddressAtPrimary(specs(), (set) => sets.has(set, client.text))
        : reason === 'overflow' && saved.hasPassed(client);
    const suspected =
      doubted && config.greylist.enabled && (reason === 'fallback' || reason === 'known' || exempt);
    const waits = suspected || (covered && !exempt && standing?.kind !== 'listed');
    const greylisted = waits && config.mode === 'enforce' && !gateSwitch.switchedOpen;
    return { admitted: true, result: RESULT_OF[reason], reason, greylisted };
  }

  function visit(...ranks: number[]): ForecastOutcome | undefined {
    // Only a refusal has it looked up, and in `observe` only the primary refuses.
    const gained = config.mode === 'enforce' || ranks[0] === 0 ? vouched : [];
    const sets = scratchSets([...held.map(([name]) => name), ...gained.map(({ name }) => name)]);
    let last: ForecastOutcome | undefined;
    for (const rank of ranks) {
      const addresses = driver.state().published.hosts[rank]?.addresses;
      const server = addresses?.find(({ family }) => family === client.family) ?? addresses?.[0];
      if (!server || last?.admitted) break;
      const attempt: Attempt = { client, clientPort: 0, server };
      const role: Role | undefined = gateSwitch.roles.get(server.text);
      last = forecastFrom(
        open.length > 0 ? { kind: 'admit', reason: 'gate' } : judgeSyn(program, sets, attempt, role, listing),
        sets,
      );
    }
    return last;
  }

  const next =
    config.gate.backend === 'none'
      ? {}
      : { in_order: visit(0, 1), primary: visit(0), secondary: visit(1), tertiary: visit(2) };
  return {
    client: client.text,
    listing,
    sets: Object.fromEntries(held),
    open,
    evidence: standing,
    doubted: standing && doubted,
    next,
  };
}
