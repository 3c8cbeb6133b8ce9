/** Everything that the gate remembers about senders. The names are stored on disk: keep them. */
import { type Address, ANY_ADDRESS, FAMILIES } from '../base/net/address.js';
import { remainingAll, type SenderSets } from './gate.js';
import { type Holder, shareOf } from '../base/net/shares.js';
import type { Meter, SetSpec } from './program.js';
import { type GateSettings, othersWait } from './settings.js';

const DAY = 86_400_000;
/** Linux gives up on a SYN after a little over two minutes. */
const RETRANSMISSIONS = 135_000;
/** A dropped SYN comes again after 1 s, or 3 s from an old system. */
const FIRST_RETRANSMISSION = 4000;
/** As long as can be given to the other machines, without dropping the SYN that comes again after 1 s. */
const NOTE_TRAVELS = 750;
/** Of the hold. The rest is for renewals that are not sent on, and for the way of the next. */
const TOLD_FOR = 0.9;
const VOUCHED_FOR = 3_600_000;
/** What the primary has room for, however small `gate.capacity` is. */
const PRIMARY_CAPACITY = 250_000;
/** In units of `rescue_after`. It is only a backstop: `TicketSweeper` ends that state sooner. */
const LONGEST_FULL = 3;

export const MULTI_ADDRESS = { name: 'pool' } as const;

/** A claim to rescue. It is ripe while it is in `issued` but no longer in `waiting`. */
export interface Ticket {
  readonly name: string;
  readonly issued: SetSpec;
  readonly waiting: SetSpec;
}

/** What each network and each site has added to some sets. */
export type Meters = Readonly<Record<Holder, Meter>>;

export interface TicketBook {
  readonly address: Ticket;
  readonly network: Ticket;
  /** For a network that came back to the primary from yet another address, and did not fall back. */
  readonly primary: Ticket;
  readonly meters: Meters;
  /** Holds an address family in which a ticket found no room. None is issued there until room is made. */
  readonly full: SetSpec;
}

/** How far the other machines can know of a network's note. Only a refusal tells them of it in time. */
export interface NoteNews {
  /** Networks that the primary has refused lately. It ends before the others' copy of the note does. */
  readonly told: SetSpec;
  /** Those of them whose note may still be on its way. */
  readonly travelling: SetSpec;
}

export interface SetSpecs {
  /** For each group, the networks that have just visited its primary. */
  readonly noted: readonly SetSpec[];
  readonly noteMeter: Meter;
  /** For each group, or none on one machine. */
  readonly noteNews: readonly NoteNews[];
  /** Networks that a primary admitted for want of room, and whose mail was just put off there. */
  readonly visited: SetSpec;
  /** Addresses whose SYN a primary has just dropped, to see whether they send it again. */
  readonly probed: SetSpec;
  readonly probeMeters: Meters;
  readonly trapped: SetSpec;
  /** Connection attempts that were dropped for good. */
  readonly dropped: SetSpec;
  readonly dropMeters: Meters;
  /** Addresses with one, two, and three or more admitted connections. */
  readonly known: readonly [SetSpec, SetSpec, SetSpec];
  readonly knownMeters: Meters;
  /** Where a sender has passed and could not be made known: its network, its site, or at worst its family. */
  readonly crowded: Readonly<Record<Holder | 'family', SetSpec>>;
  /** Networks that have been seen to fall back from one address to another. */
  readonly multiAddressNetworks: SetSpec;
  /** Addresses that DNS speaks for. The sidecar puts them in, and the rules only read them. */
  readonly vouched: Readonly<Record<'listed' | 'named' | 'namedAtPrimary', SetSpec>>;
  readonly tickets: TicketBook;
  /** For those who found no room in `tickets`, and showed more than one SYN. It is not stored. */
  readonly reserve: TicketBook;
  /** Networks whose ticket a visit to the primary has only just earned. A fallback then takes it back. */
  readonly revocableTicket: SetSpec;
}

export function setSpecs(settings: GateSettings): SetSpecs {
  const { gate, rotation, preset, evidence } = settings;
  const roomy = Math.max(gate.capacity, PRIMARY_CAPACITY);
  const atPrimary = gate.primary_capacity ?? roomy;
  // With evidence every first SYN is probed. A slower retransmission would be a first one again, and never be reset.
  const probedFor = Math.max(FIRST_RETRANSMISSION, evidence ? gate.hold : 0);
  const set = (name: string, key: SetSpec['key'], lifetime: number, capacity = gate.capacity): SetSpec => ({
    name,
    key,
    lifetime,
    capacity,
  });
  const groups = Array.from({ length: rotation?.groups ?? 1 }, (_, group) => group);
  const meter = (name: string, holder: Holder, lifetime: number, capacity: number): Meter => ({
    ...set(`${name}_${holder}_share`, holder, lifetime, roomy),
    share: shareOf(holder, capacity),
  });
  const meters = (name: string, lifetime: number, capacity: number): Meters => ({
    network: meter(name, 'network', lifetime, capacity),
    site: meter(name, 'site', lifetime, capacity),
  });
  const book = (prefix: string, capacity: number): TicketBook => {
    const ticket = (name: string, key: SetSpec['key']): Ticket => ({
      name: prefix + name,
      issued: set(`${prefix}${name}_ticket`, key, gate.rescue_until, capacity),
      waiting: set(`${prefix}${name}_wait`, key, gate.rescue_after, capacity),
    });
    return {
      address: ticket('address', 'address'),
      network: ticket('network', 'network'),
      primary: ticket('primary', 'network'),
      meters: meters(`${prefix}ticket`, gate.rescue_until, capacity),
      full: set(`${prefix}tickets_full`, 'family', LONGEST_FULL * gate.rescue_after, 1),
    };
  };
  // The thesis counts passes towards an allowlist that is permanent.
  const [brief, long] =
    preset === 'thesis' ? [gate.regular_for, 3650 * DAY] : [gate.known_for, gate.regular_for];
  return {
    noted: groups.map((group) => set(`noted_${group}`, 'network', gate.hold, atPrimary)),
    noteMeter: meter('note', 'site', gate.hold, atPrimary),
    noteNews: (othersWait(settings) ? groups : []).map((group) => ({
      told: set(`note_told_${group}`, 'network', Math.round(gate.hold * TOLD_FOR), atPrimary),
      travelling: set(`note_travelling_${group}`, 'network', NOTE_TRAVELS, atPrimary),
    })),
    visited: set('visited', 'network', gate.hold, roomy),
    probed: set('probed', 'address', probedFor, atPrimary),
    probeMeters: meters('probe', probedFor, atPrimary),
    trapped: set('trapped', 'address', gate.trap),
    dropped: set('dropped', 'attempt', RETRANSMISSIONS),
    dropMeters: meters('drop', RETRANSMISSIONS, gate.capacity),
    known: [
      set('known_once', 'address', brief, gate.known_capacity),
      set('known_twice', 'address', brief, gate.known_capacity),
      set('known_regular', 'address', long, gate.known_capacity),
    ],
    knownMeters: meters('known', gate.regular_for, gate.known_capacity),
    crowded: {
      network: set('crowded_network', 'network', brief, roomy),
      site: set('crowded_site', 'site', brief, roomy),
      family: set('crowded_family', 'family', brief, 1),
    },
    multiAddressNetworks: set(MULTI_ADDRESS.name, 'network', gate.regular_for),
    vouched: {
      listed: set('listed', 'address', VOUCHED_FOR, roomy),
      named: set('named', 'address', VOUCHED_FOR, roomy),
      namedAtPrimary: set('named_at_primary', 'address', gate.rescue_until, roomy),
    },
    tickets: book('', gate.capacity),
    reserve: book('reserve_', atPrimary),
    revocableTicket: set('provisional', 'network', gate.hold, atPrimary),
  };
}

export function ticketsOf({ address, network, primary }: TicketBook): Ticket[] {
  return [address, network, primary];
}

export function ticketSets(book: TicketBook): SetSpec[] {
  return ticketsOf(book).flatMap(({ waiting, issued }) => [waiting, issued]);
}

/** All but the meters. */
export function allSets(specs: SetSpecs): SetSpec[] {
  const { noted, visited, revocableTicket, trapped, dropped, known, crowded, multiAddressNetworks } = specs;
  return [
    ...noted,
    ...specs.noteNews.flatMap(({ told, travelling }) => [told, travelling]),
    visited,
    specs.probed,
    revocableTicket,
    trapped,
    dropped,
    ...known,
    ...Object.values(crowded),
    ...Object.values(specs.vouched),
    multiAddressNetworks,
    ...[specs.tickets, specs.reserve].flatMap((book) => [...ticketSets(book), book.full]),
  ];
}

export function allMeters({
  noteMeter,
  probeMeters,
  dropMeters,
  knownMeters,
  tickets,
  reserve,
}: SetSpecs): Meter[] {
  const pairs = [probeMeters, dropMeters, knownMeters, tickets.meters, reserve.meters];
  return [noteMeter, ...pairs.flatMap(({ network, site }) => [network, site])];
}

/** A new configuration may have brought more room. If not, the next ticket finds that out. */
export function retryFullTickets(sets: Pick<SenderSets, 'remove'>, settings: GateSettings): void {
  const { tickets, reserve } = setSpecs(settings);
  for (const { full } of [tickets, reserve])
    for (const family of FAMILIES) sets.remove(full, ANY_ADDRESS[family]);
}

export function isKnown(sets: SenderSets, known: SetSpecs['known'], client: Address): boolean {
  return remainingAll(
    sets,
    known.map((set) => [set, client]),
  ).some((left) => left > 0);
}

/** Whether a sender is at the primary, from a network that falls back from one of its addresses to another. */
export function isMultiAddressAtPrimary(
  { multiAddressNetworks, noted }: SetSpecs,
  holds: (set: SetSpec) => boolean,
): boolean {
  return holds(multiAddressNetworks) && noted.some(holds);
}
