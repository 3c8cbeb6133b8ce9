/** MX hosts, and the sets in which they are published. */
import type { Address } from './address.js';

export interface MxHost {
  readonly name: string;
  readonly addresses: readonly Address[];
}

/** One group's hosts in the order of one interval. */
export interface OrderedSet {
  readonly slot: number;
  readonly group: number;
  /** The primary, the secondary, then tertiaries. */
  readonly hosts: readonly MxHost[];
}

/** The MX records of a domain. */
export interface MxSet {
  readonly serial: number;
  /** Seconds. */
  readonly ttl: number;
  /** Primary first. They get the preferences 10, 20, 30. */
  readonly names: readonly string[];
}
