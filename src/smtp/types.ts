/** What the policy service and the milter both translate into, and out of. */
import type { Address } from '../base/net/address.js';

/** What the MTA says about a connection. */
export interface Peer {
  /** Absent for mail that did not come over IP. */
  readonly client?: Address;
  readonly clientPort: number;
  readonly server?: Address;
  readonly serverPort?: number;
  /** The client's host name in lower case, only if it resolves back to the client's address. */
  readonly name?: string;
  /** What the reverse lookup gave, confirmed or not. */
  readonly reverseName?: string;
  /** The MTA's own name, where it tells us. */
  readonly mtaName?: string;
}

/** A refusal, for the MTA to send. */
export interface Reply {
  readonly code: number;
  readonly enhanced: string;
  readonly text: string;
}
