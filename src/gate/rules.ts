/**
 * The gate's state machine, written once for both backends. A sender's state is the sets that hold it.
 *
 * stranger  In no set. The primary refuses it and notes it. Any other MX turns it away.
 * noted     Its network has just visited the primary, so the secondary admits it. The handshake makes it known.
 * trapped   It went to the secondary first, or to a tertiary. Until that expires, a note does not help it.
 * waiting   It was refused, and holds a ticket that is not ripe yet. An early retry does not restart the wait.
 * ripe      The wait is over, so it is admitted as `retry`. Passing the greylist makes it known.
 * vouched   With `[evidence]`, DNS speaks for it, and it need not wait. smtp/stages/evidence/vouching.ts decides where.
 * known     Admitted at every MX. Its connections are counted: once, twice, regular.
 *
 * Every state ends when its set's entry expires. A sender that cannot be given a ticket, because the sets are
 * full or its network has had its share of them, is never turned away. It is admitted as `overflow`, and
 * greylisted where its address cannot be forged.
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
  type Meter,
  type Step,
  type Target,
} from './program.js';
import {
  allMeters,
  allSets,
  type Meters,
  type SetSpecs,
  setSpecs,
  type Ticket,
  type TicketBook,
  ticketsOf,
} from './sets.js';
import type { FailReason } from '../base/verdict.js';

type Chain = [name: string, rules: Rule[]];

interface Method {
  readonly sets: SetSpecs;
  readonly thesis: boolean;
  readonly enforce: boolean;
  readonly rescue: boolean;
  readonly evidence: boolean;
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
const over = (set: Meter): Step => ({ op: 'over', set });
const OVERFLOW = admit('overflow');
const PRIMARY_OVERFLOW = admit('primary-overflow');

/** Leaves the chain if the sender's network or site has had its share. Such a network takes no more of its site's. */
const withinShare = ({ network, site }: Meters): Rule[] =>
  [network, site].map((meter) => when([over(meter)], RETURN));

/** Coming back early costs a sender nothing. The caller must look whether there was room. */
function issueChains(book: TicketBook): Chain[] {
  return ticketsOf(book).map(({ name, issued, waiting }) => [
    `issue_${name}`,
    [
      when([has(issued)], RETURN),
      when([has(book.full)], RETURN),
      ...withinShare(book.meters),
      when([put(waiting), put(issued)], RETURN),
      when([put(book.full)]),
    ],
  ]);
}

const honour = (ticket: Ticket): Rule => when([...ripe(ticket), put(ticket.issued)], admit('retry'));

/** Neither the trap nor an earlier drop holds a sender that has a name. */
const unnamed = ({ sets, evidence }: Method): Step[] => only(evidence, lacks(sets.vouched.named));

function failRules(method: Method, reason: FailReason, atPrimary = false): Rule[] {
  const { sets, rescue, enforce, packets } = method;
  const { address, network } = sets.tickets;
  const springsTrap = reason === 'secondary-first' || reason === 'tertiary';
  const observed: Target = atPrimary ? { kind: 'reset', reason } : admit(reason);
  return [
    ...only(method.evidence && !atPrimary, when([has(sets.vouched.named)], admit('named'))),
    // It may have passed, and start here because of that.
    ...only(enforce && rescue, ...Object.values(sets.crowded).map((set) => when([has(set)], OVERFLOW))),
    ...only(
      rescue,
      ...[address, network, sets.reserve.address].map(honour),
      ...[network, address].flatMap((ticket) => [
        always(issue(ticket)),
        when([lacks(ticket.issued)], OVERFLOW),
      ]),
    ),
    ...only(springsTrap, when([put(sets.trapped)])),
    ...only(springsTrap && !rescue, when([lacks(sets.trapped)], OVERFLOW)),
    // A stale address may be live by the next retransmission, so that attempt keeps its chance.
    ...only(enforce && packets && reason !== 'stale-mx', always(jump('keep_dropping'))),
    always(enforce ? { kind: 'drop', reason } : observed),
  ];
}

/** The primary's ticket is earned by a network that is back after its wait. */
function primaryTickets({ address, network, primary }: TicketBook): Rule[] {
  return [always(issue(network)), always(issue(address)), when(ripe(network), issue(primary))];
}

/** Each is true of a visitor to the primary that has not got all of those tickets. */
function shortOf({ address, network, primary }: TicketBook): Step[][] {
  return [[lacks(address.issued)], [lacks(network.issued)], [...ripe(network), lacks(primary.issued)]];
}

/**
 * The primary does not honour the network's ticket. If it did, one bot would get all its conforming
 * neighbours admitted here and greylisted, when a refusal would have let them pass at the secondary.
 * For the same reason it goes on refusing through a flood, from sets of its own, for as long as they last.
 */
function primaryRules(method: Method, noted: SetSpec, group: number): Rule[] {
  const { sets, rescue, evidence, firstSyn, packets } = method;
  const books = [sets.tickets, sets.reserve];
  const honoured = books.flatMap(({ address, primary }) => [address, primary]);
  // The reserve is for those who retransmit, as a flood's forged senders do not.
  const drops = packets && firstSyn === 'drop';
  const reserve = drops ? 'probe' : 'use_reserve';
  const news = drops ? sets.noteNews[group] : undefined;
  return [
    ...only(evidence, when([has(sets.vouched.namedAtPrimary), put(noted)], admit('named'))),
    when([has(sets.trapped), ...unnamed(method)], jump('trapped_at_primary')),
    ...only(
      rescue,
      // A rescued sender that moves on after our 4xx has fallen back properly.
      ...honoured.map((ticket) => when([...ripe(ticket), put(noted)])),
      // Its own ticket shows at the secondary that this very address was here, and not a sibling.
      ...books.map(({ primary, address }) => when(ripe(primary), issue(address))),
      ...honoured.map(honour),
      when([lacks(noted), over(sets.noteMeter)], PRIMARY_OVERFLOW),
    ),
    ...(news ? [when([lacks(news.told), put(news.told), put(news.travelling)]), when([put(news.told)])] : []),
    ...only(
      rescue,
      when([
        lacks(sets.tickets.network.issued),
        lacks(sets.reserve.network.issued),
        put(sets.revocableTicket),
      ]),
      ...primaryTickets(sets.tickets),
      ...shortOf(sets.tickets).map((short) => when([...short, put(noted)], jump(reserve))),
    ),
    // Each address gets its second for the lookups, even if a neighbour has just been here.
    ...only(evidence && drops, when([lacks(sets.probed), put(noted)], jump('first_syn'))),
    // A reset would send a parallel connection on to another machine ahead of the note, and get the sender trapped.
    ...(news ? [when([has(news.travelling), put(noted)], { kind: 'drop', reason: 'primary' })] : []),
    when([has(noted), put(noted)], { kind: 'reset', reason: 'primary' }),
    when([put(noted)], { kind: firstSyn, reason: 'primary' }),
    always(PRIMARY_OVERFLOW),
  ];
}

function roleChains(method: Method): Chain[] {
  const { sets, rescue, enforce, packets } = method;
  const judging = (role: Role, rules: Rule[]): Chain => [
    roleChain(role),
    [
      ...only(enforce && packets, when([has(sets.dropped), ...unnamed(method)], { kind: 'ignore' })),
      ...rules,
    ],
  ];
  const ifTrapped = when([has(sets.trapped), ...unnamed(method)], jump('trapped'));
  const noTicket = [sets.tickets, sets.reserve].map(({ address }) => lacks(address.issued));
  const passes = (noted: SetSpec): Rule[] => [
    when([has(sets.visited)], admit('fallback')),
    // While tickets are short, the lack of one says nothing about who visited the primary.
    ...only(rescue, when([has(noted), ...noTicket, lacks(sets.reserve.full)], admit('sibling'))),
    when([has(noted)], admit('fallback')),
  ];
  const spared = 'store';
  return [
    ...sets.noted.flatMap((noted, group): Chain[] => [
      judging({ kind: 'primary', group }, primaryRules(method, noted, group)),
      judging({ kind: 'secondary', group }, [
        ifTrapped,
        ...passes(noted),
        ...failRules(method, 'secondary-first'),
      ]),
      [roleChain({ kind: 'secondary', group, spared }), [...passes(noted), always(admit(spared))]],
    ]),
    judging({ kind: 'tertiary' }, [ifTrapped, ...failRules(method, 'tertiary')]),
    [roleChain({ kind: 'tertiary', spared }), [always(admit(spared))]],
    judging({ kind: 'stale' }, [ifTrapped, ...failRules(method, 'stale-mx')]),
    [roleChain({ kind: 'open' }), [always(admit('gate'))]],
    ['probe', [when([lacks(sets.probed)], jump('first_syn')), always(jump('use_reserve'))]],
    [
      'first_syn',
      [...withinShare(sets.probeMeters), when([put(sets.probed)], { kind: 'drop', reason: 'primary' })],
    ],
    ['trapped', failRules(method, 'trapped')],
    ['trapped_at_primary', failRules(method, 'trapped', true)],
    [
      'use_reserve',
      [
        ...primaryTickets(sets.reserve),
        ...shortOf(sets.reserve).map((short) => when(short, PRIMARY_OVERFLOW)),
      ],
    ],
    ['keep_dropping', [...withinShare(sets.dropMeters), when([put(sets.dropped)])]],
  ];
}

function entryChains({ sets, thesis, enforce, evidence }: Method): Chain[] {
  const [once, twice, regular] = sets.known;
  const known = thesis
    ? [when([has(regular)], admit('allowlist'))]
    : [regular, twice, once].map((set) => when([has(set)], admit('known')));
  return [
    [listingChain('local'), [always(admit('local'))]],
    [listingChain('allow'), [always(admit('allowlist'))]],
    [listingChain('deny'), [always(enforce ? { kind: 'drop', reason: 'denylist' } : admit('denylist'))]],
    [ENTRY_CHAIN, [...known, ...only(evidence, when([has(sets.vouched.listed)], admit('listed')))]],
  ];
}

/** SYNs can be forged, so nothing lasting is earned before the handshake is complete. */
function handshakeChains({ sets, thesis }: Method): Chain[] {
  const [once, twice, regular] = sets.known;
  const { crowded, knownMeters } = sets;
  const books = [sets.tickets, sets.reserve];
  const count = [
    when([has(regular), put(regular)], RETURN),
    when([has(twice), put(regular), remove(twice)], RETURN),
    when([has(twice), put(twice)], RETURN),
    when([has(once), put(twice), remove(once)], RETURN),
    when([has(once), put(once)], RETURN),
    ...only(
      !thesis,
      when([over(knownMeters.network), put(crowded.network)], RETURN),
      when([over(knownMeters.site), put(crowded.site)], RETURN),
    ),
    when([put(once)], RETURN),
    when([put(crowded.network)], RETURN),
    when([put(crowded.family)]),
  ];
  // The visit to the primary was half of a fallback, not a refusal. An older ticket is a neighbour's, and stays.
  const fallback = [
    ...books.flatMap(({ network, primary }) => [
      when([has(sets.revocableTicket), remove(network.issued)]),
      when([remove(primary.issued)]),
    ]),
    always(jump(handshakeChain('known'))),
  ];
  const uncrowded = Object.values(crowded).map(lacks);
  // With this ticket it is admitted again after the greylist's wait, even if the kernel has room by then.
  const overflow = always(issue(sets.reserve.address));
  return [
    [handshakeChain('known'), count],
    [handshakeChain('fallback'), fallback],
    [
      handshakeChain('sibling'),
      [always(jump(handshakeChain('fallback'))), when([...uncrowded, put(sets.multiAddressNetworks)])],
    ],
    [handshakeChain('overflow'), [overflow]],
    [handshakeChain('primary-overflow'), [overflow]],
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
    evidence: config.evidence !== undefined,
    firstSyn: config.gate.first_syn,
    packets: sees === 'packets',
  };
  return {
    sets: [...allSets(sets), ...allMeters(sets)],
    chains: new Map([
      ...entryChains(method),
      ...roleChains(method),
      ...[sets.tickets, sets.reserve].flatMap(issueChains),
      ...handshakeChains(method),
    ]),
  };
}
