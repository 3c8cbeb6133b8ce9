import type { Clock } from '../clock.js';
import type { ClusterNode, SharedStore } from '../cluster/index.js';
import type { GateControl } from '../gate/control.js';
import type { Gate } from '../gate/gate.js';
import type { GateMemory } from '../gate/memory.js';
import type { SetSpecs } from '../gate/sets.js';
import type { Recorder } from '../journal/recorder.js';
import type { Conductor } from '../rotation/conductor.js';
import type { Site } from '../session/types.js';
import type { Counters } from '../store/counters.js';
import type { DiskStore } from '../store/disk.js';
import type { Overrides } from './overrides.js';

export interface Reloads {
  /** Reads the configuration again. Rejects if it is refused. */
  run(): Promise<void>;
  /** Why the last reload was refused, until one succeeds. */
  refusal(): string | undefined;
}

/** The running sidecar, as the operator's commands see it. */
export interface Parts {
  readonly site: Site;
  readonly specs: () => SetSpecs;
  readonly clock: Clock;
  readonly startedAt: number;
  readonly gate: Gate;
  readonly control: GateControl;
  readonly conductor: Conductor;
  readonly memory: GateMemory;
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
