/** The one model of an SMTP session, into which the policy service and the milter translate. */
import type { Config } from '../../config/schema.js';
import type { Recorder } from '../../daemon/journal/recorder.js';
import type { Log } from '../../base/log.js';
import type { Address } from '../../base/net/address.js';
import type { Pipeline } from '../stages/pipeline.js';
import type { Admissions } from './admission.js';
import type { BypassWatch } from './bypass.js';

/** What sessions work with. A reload replaces the members, and open sessions see the new ones. */
export interface SessionContext {
  readonly config: Config;
  readonly admissions: Admissions;
  readonly pipeline: Pipeline;
  readonly log: Log;
  readonly recorder: Pick<Recorder, 'session'>;
  /** False in `observe` mode, and while the emergency switch is open. */
  enforces(): boolean;
  /** Rate-limited, since a sender decides how often we write to it. */
  readonly faults: Log;
  readonly bypass?: BypassWatch;
  /** On several machines: resolves once the others have been told that the client visited a primary. */
  readonly shareNotes?: (client: Address) => Promise<void>;
}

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
