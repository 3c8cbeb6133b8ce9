/** Everything that the gate remembers about senders. The names are stored on disk: keep them. */
import type { GateSettings } from './settings.js';
import type { SetSpec } from './program.js';

const DAY = 86_400_000;
/** Linux gives up on a SYN after a little over two minutes. */
const RETRANSMISSIONS = 135_000;

/** A claim to rescue. It is ripe while it is in `issued` but no longer in `waiting`. */
export interface Ticket {
  readonly name: string;
  readonly issued: SetSpec;
  readonly waiting: SetSpec;
}

export interface SetSpecs {
  /** For each group, the networks that have just visited its primary. */
  readonly noted: readonly SetSpec[];
  readonly trapped: SetSpec;
  /** Connection attempts that were dropped for good. */
  readonly dropped: SetSpec;
  /** Addresses with one, two, and three or more admitted connections. */
  readonly known: readonly [SetSpec, SetSpec, SetSpec];
  /** Networks that have been seen to fall back from one address to another. */
  readonly multiAddressNetworks: SetSpec;
  readonly addressTicket: Ticket;
  readonly networkTicket: Ticket;
  /** Networks whose ticket a visit to the primary has only just earned. A fallback then takes it back. */
  readonly revocableTicket: SetSpec;
  /** For a network that came back to the primary from yet another address, and did not fall back. */
  readonly primaryTicket: Ticket;
}

export function setSpecs({ gate, rotation, preset }: GateSettings): SetSpecs {
  const set = (name: string, key: SetSpec['key'], lifetime: number, capacity = gate.capacity): SetSpec => ({
    name,
    key,
    lifetime,
    capacity,
  });
  const ticket = (name: string, key: SetSpec['key']): Ticket => ({
    name,
    issued: set(`${name}_ticket`, key, gate.rescue_until),
    waiting: set(`${name}_wait`, key, gate.rescue_after),
  });
  // The thesis counts passes towards an allowlist that is permanent.
  const [brief, long] =
    preset === 'thesis' ? [gate.regular_for, 3650 * DAY] : [gate.known_for, gate.regular_for];
  return {
    noted: Array.from({ length: rotation?.groups ?? 1 }, (_, group) =>
      set(`noted_${group}`, 'network', gate.hold),
    ),
    trapped: set('trapped', 'address', gate.trap),
    dropped: set('dropped', 'attempt', RETRANSMISSIONS),
    known: [
      set('known_once', 'address', brief, gate.known_capacity),
      set('known_twice', 'address', brief, gate.known_capacity),
      set('known_regular', 'address', long, gate.known_capacity),
    ],
    multiAddressNetworks: set('pool', 'network', gate.regular_for),
    addressTicket: ticket('address', 'address'),
    networkTicket: ticket('network', 'network'),
    revocableTicket: set('provisional', 'network', gate.hold),
    primaryTicket: ticket('primary', 'network'),
  };
}

export function ticketSets({ addressTicket, networkTicket, primaryTicket }: SetSpecs): SetSpec[] {
  return [addressTicket, networkTicket, primaryTicket].flatMap(({ waiting, issued }) => [waiting, issued]);
}

export function allSets(specs: SetSpecs): SetSpec[] {
  const { noted, revocableTicket, trapped, dropped, known, multiAddressNetworks } = specs;
  return [...noted, revocableTicket, trapped, dropped, ...known, multiAddressNetworks, ...ticketSets(specs)];
}

/** Whether a sender is at the primary, from a network that falls back from one of its addresses to another. */
export function isMultiAddressAtPrimary(
  { multiAddressNetworks, noted }: SetSpecs,
  holds: (set: SetSpec) => boolean,
): boolean {
  return holds(multiAddressNetworks) && noted.some(holds);
}
