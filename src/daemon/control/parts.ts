import type { Clock } from '../../base/clock.js';
import type { ClusterNode, SharedStore } from '../cluster/index.js';
import type { GateSwitch } from '../../gate/switch.js';
import type { Gate } from '../../gate/gate.js';
import type { SavedSenders } from '../../gate/saved-senders.js';
import type { SetSpecs } from '../../gate/sets.js';
import type { Recorder } from '../journal/recorder.js';
import type { RotationDriver } from '../rotation-driver.js';
import type { SessionContext } from '../../smtp/session/types.js';
import type { Counters } from '../../base/store/counters.js';
import type { DiskStore } from '../../base/store/disk.js';
import type { Overrides } from '../overrides.js';

export interface Reloads {
  /** Reads the configuration again. Rejects if it is refused. */
  run(): Promise<void>;
  /** Why the last reload was refused, until one succeeds. */
  refusal(): string | undefined;
}

/** The running sidecar, as the operator's commands see it. */
export interface Parts {
  readonly site: SessionContext;
  readonly specs: () => SetSpecs;
  readonly clock: Clock;
  readonly startedAt: number;
  readonly gate: Gate;
  readonly control: GateSwitch;
  readonly driver: RotationDriver;
  readonly memory: SavedSenders;
  readonly recorder: Recorder;
  readonly disk: DiskStore;
  readonly counters: Counters;
  readonly overrides: Overrides;
  readonly shared?: SharedStore;
  readonly node?: ClusterNode;
  /** Puts the lists in force again. */
  readonly relist: () => Promise<void>;
  readonly reloads: Reloads;
}
