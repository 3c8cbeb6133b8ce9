import type { Evidence } from './evidence/evidence.js';
import type { Clock } from '../../base/clock.js';
import type { SavedSenders } from '../../gate/saved-senders.js';
import type { Resolver } from '../../protocols/dns/resolver.js';
import type { Counters } from '../../base/store/counters.js';
import type { Store } from '../../base/store/store.js';
import type { PostgreyTrust } from './postgrey/trust.js';
import type { SessionView, Stage } from './stage.js';

/** What stages work with. These outlive a reload; the stages do not. */
export interface Services {
  readonly clock: Clock;
  readonly resolver: Resolver;
  readonly store: Store;
  readonly counters: Counters;
  readonly evidence: Evidence;
  /** What was imported from postgrey, if anything. */
  readonly postgrey?: () => PostgreyTrust | undefined;
  readonly savedSenders: Pick<SavedSenders, 'makeKnown' | 'hasPassed' | 'inMultiAddressNetwork'>;
}

/** A hook that only our own stages have. */
export interface WatchingStage extends Stage {
  /** Its `data` is asked again at the end of the message, if a content stage has asked for greylisting. */
  readonly holdsSuspects?: boolean;
  /** After each RCPT that no earlier stage refused or exempted, even if this one's rules do not cover it. */
  onReached?(session: SessionView): void;
}

/** Stages whose files have been read and checked, and which only wait for their services. */
export type StagePlan = (services: Services) => Stage[];
