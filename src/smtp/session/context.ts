import type { SavedSenders } from '../../gate/saved-senders.js';
import type { Evidence } from '../stages/evidence/evidence.js';
import type { Config } from '../../config/schema.js';
import type { Log } from '../../base/log.js';
import type { Address } from '../../base/net/address.js';
import type { Pipeline } from '../stages/pipeline.js';
import type { Admissions } from './admission.js';
import type { BypassWatch } from './bypass.js';
import type { DecisionRecorder } from '../decision.js';

/** What sessions work with. A reload replaces the members, and open sessions see the new ones. */
export interface SessionContext {
  readonly config: Config;
  readonly admissions: Admissions;
  readonly pipeline: Pipeline;
  readonly log: Log;
  readonly recorder: DecisionRecorder;
  /** False in `observe` mode, and while the emergency switch is open. */
  enforces(): boolean;
  /** Rate-limited, since a sender decides how often we write to it. */
  readonly faults: Log;
  readonly evidence: Pick<Evidence, 'enabled' | 'reconsider'>;
  readonly savedSenders: Pick<SavedSenders, 'makeKnown'>;
  readonly bypass?: BypassWatch;
  /** On several machines: resolves once the others have been told that the client visited a primary. */
  readonly shareNotes?: (client: Address) => Promise<void>;
  /** On several machines: tells the others that the client is no longer trapped. */
  readonly sharePardon?: (client: Address) => void;
}
