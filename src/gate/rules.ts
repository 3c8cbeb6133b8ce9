/**
 * The gate's state machine, written once for both backends. A sender's state is the sets that hold it.
 *
 * stranger  In no set. The primary refuses it and notes it. Any other MX turns it away.
 * noted     Its network has just visited the primary, so the secondary admits it. The handshake makes it known.
 * trapped   It went to the secondary first, or to a tertiary. Until that expires, a note does not help it.
 * waiting   It was refused, and holds a ticket that is not ripe yet. An early retry does not restart the wait.
 * ripe      The wait is over, so it is admitted as `retry`. Passing the greylist makes it known.
 * known     Admitted at every MX. Its connections are counted: once, twice, regular.
 *
 * Every state ends when its set's entry expires. A sender whose state cannot be recorded is admitted.
 * CONTRIBUTING.md explains the rules for tickets.
 */
import type { GateSettings } from './settings.js';
import {
  type Admission,
  ENTRY_CHAIN,
  handshakeChain,
  listingChain,
  type Program,
  type Role,
  roleChain,
  type Rule,
  type SetSpec,
  type FailOpenReason,
  type Step,
  type Target,
} from './program.js';
import { allSets, type SetSpecs, setSpecs, type Ticket } from './sets.js';
import type { FailReason } from '../base/verdict.js';

type Chain = [name: string, rules: Rule[]];

interface Method {
  readonly sets: SetSpecs;
  readonly thesis: boolean;
  readonly enforce: boolean;
  readonly rescue: boolean;
  readonly firstSyn: 'drop' | 'reset';
  /** Whether the backend sees every SYN, and not just one event for each connection. */
  readonly packets: boolean;
}

const has = (set: SetSpec): Step => ({ op: 'in', set });
const lacks = (set: SetSpec): Step => ({ op: 'notIn', set });
const put = (set: SetSpec): Step => ({ op: 'put', set });
const remove = (set: SetSpec): Step => ({ op: 'remove', set });
const ripe = ({ issued, waiting }: Ticket): Step[] => [has(issued), lacks(waiting)];
const admit = (reason: Admission): Target => ({ kind: 'admit', reason });
const jump = (chain: string): Target => ({ kind: 'jump', chain });
const when = (steps: Step[], target?: Target): Rule => ({ steps, target });
const always = (target: Target): Rule => when([], target);
const only = <T>(condition: boolean, ...items: T[]): T[] => (condition ? items : []);
const issue = ({ name }: Ticket): Target => jump(`issue_${name}`);
const RETURN: Target = { kind: 'return' };
const OVERFLOW = always(admit('overflow'));

/** A sender that cannot be given a ticket is not turned away. Coming back early costs it nothing. */
function issueChain({ name, issued, waiting }: Ticket): Chain {
  return [
    `issue_${name}`,
    [when([has(issued)], RETURN), when([put(waiting), put(issued)], RETURN), OVERFLOW],
  ];
}

/** Admits the holder of a ripe ticket among `honoured`, and gives tickets to anyone else. */
function rescueRules({ sets, rescue }: Method, honoured: Ticket[]): Rule[] {
  return only(
    rescue,
    ...honoured.map((ticket) => when([...ripe(ticket), put(ticket.issued)], admit('retry'))),
    always(issue(sets.networkTicket)),
    always(issue(sets.addressTicket)),
  );
}

function failRules(method: Method, reason: FailReason, atPrimary = false): Rule[] {
  const { sets, enforce, packets } = method;
  const springsTrap = reason === 'secondary-first' || reason === 'tertiary';
  const observed: Target = atPrimary ? { kind: 'reset', reason } : admit(reason);
  return [
    ...rescueRules(method, [sets.addressTicket, sets.networkTicket]),
    ...only(springsTrap, when([put(sets.trapped)]), when([lacks(sets.trapped)], admit('overflow'))),
    // A stale address may be live by the next retransmission, so that attempt keeps its chance.
    ...only(enforce && packets && reason !== 'stale-mx', when([put(sets.dropped)])),
    always(enforce ? { kind: 'drop', reason } : observed),
  ];
}

/**
 * The primary does not honour the network's ticket. If it did, one bot would get all its conforming
 * neighbours admitted here and greylisted, when a refusal would have let them pass at the secondary.
 */
function primaryRules(method: Method, noted: SetSpec): Rule[] {
  const { sets, rescue, firstSyn } = method;
  const honoured = [sets.addressTicket, sets.primaryTicket];
  return [
    when([has(sets.trapped)], jump('trapped_at_primary')),
    // A rescued sender that moves on after our 4xx has fallen back properly.
    ...only(rescue, ...honoured.map((ticket) => when([...ripe(ticket), put(noted)]))),
    // Its own ticket shows at the secondary that this very address was here, and not a sibling.
    ...only(rescue, when(ripe(sets.primaryTicket), issue(sets.addressTicket))),
    ...only(rescue, when([lacks(sets.networkTicket.issued), put(sets.revocableTicket)])),
    ...rescueRules(method, honoured),
    ...only(rescue, when(ripe(sets.networkTicket), issue(sets.primaryTicket))),
    when([has(noted), put(noted)], { kind: 'reset', reason: 'primary' }),
    when([put(noted)], { kind: firstSyn, reason: 'primary' }),
    OVERFLOW,
  ];
}

function roleChains(method: Method): Chain[] {
  const { sets, rescue, enforce, packets } = method;
  const judging = (role: Role, rules: Rule[]): Chain => [
    roleChain(role),
    [...only(enforce && packets, when([has(sets.dropped)], { kind: 'ignore' })), ...rules],
  ];
  const ifTrapped = when([has(sets.trapped)], jump('trapped'));
  const passes = (noted: SetSpec): Rule[] => [
    ...only(rescue, when([has(noted), lacks(sets.addressTicket.issued)], admit('sibling'))),
    when([has(noted)], admit('fallback')),
  ];
  const sparing = (spared: FailOpenReason): Chain[] => [
    ...sets.noted.map((noted, group): Chain => [
      roleChain({ kind: 'secondary', group, spared }),
      [...passes(noted), always(admit(spared))],
    ]),
    [roleChain({ kind: 'tertiary', spared }), [always(admit(spared))]],
  ];
  return [
    ...sets.noted.flatMap((noted, group): Chain[] => [
      judging({ kind: 'primary', group }, primaryRules(method, noted)),
      judging({ kind: 'secondary', group }, [
        ifTrapped,
        ...passes(noted),
        ...failRules(method, 'secondary-first'),
      ]),
    ]),
    judging({ kind: 'tertiary' }, [ifTrapped, ...failRules(method, 'tertiary')]),
    judging({ kind: 'stale' }, [ifTrapped, ...failRules(method, 'stale-mx')]),
    [roleChain({ kind: 'open' }), [always(admit('gate'))]],
    ...sparing('overflow'),
    ...sparing('store'),
    ['trapped', failRules(method, 'trapped')],
    ['trapped_at_primary', failRules(method, 'trapped', true)],
  ];
}

function entryChains({ sets, thesis, enforce }: Method): Chain[] {
  const [once, twice, regular] = sets.known;
  const known = thesis
    ? [when([has(regular)], admit('allowlist'))]
    : [regular, twice, once].map((set) => when([has(set)], admit('known')));
  return [
    [listingChain('local'), [always(admit('local'))]],
    [listingChain('allow'), [always(admit('allowlist'))]],
    [listingChain('deny'), [always(enforce ? { kind: 'drop', reason: 'denylist' } : admit('denylist'))]],
    [ENTRY_CHAIN, known],
  ];
}

/** SYNs can be forged, so nothing lasting is earned before the handshake is complete. */
function handshakeChains({ sets }: Method): Chain[] {
  const [once, twice, regular] = sets.known;
  const count = [
    when([has(regular), put(regular)], RETURN),
    when([has(twice), put(regular), remove(twice)], RETURN),
    when([has(twice), put(twice)], RETURN),
    when([has(once), put(twice), remove(once)], RETURN),
    when([put(once)]),
  ];
  // The visit to the primary was half of a fallback, not a refusal. An older ticket is a neighbour's, and stays.
  const fallback = [
    when([has(sets.revocableTicket), remove(sets.networkTicket.issued)]),
    when([remove(sets.primaryTicket.issued)]),
    always(jump(handshakeChain('known'))),
  ];
  return [
    [handshakeChain('known'), count],
    [handshakeChain('fallback'), fallback],
    [
      handshakeChain('sibling'),
      [when([put(sets.multiAddressNetworks)]), always(jump(handshakeChain('fallback')))],
    ],
  ];
}

export function gateProgram(config: GateSettings, sees: 'packets' | 'connections'): Program {
  const sets = setSpecs(config);
  const thesis = config.preset === 'thesis';
  const enforce = config.mode === 'enforce';
  const method: Method = {
    sets,
    thesis,
    enforce,
    // Observing must lose no mail, whatever the preset.
    rescue: !thesis || !enforce,
    firstSyn: config.gate.first_syn,
    packets: sees === 'packets',
  };
  return {
    sets: allSets(sets),
    chains: new Map([
      ...entryChains(method),
      ...roleChains(method),
      ...[sets.addressTicket, sets.networkTicket, sets.primaryTicket].map(issueChain),
      ...handshakeChains(method),
    ]),
  };
}
