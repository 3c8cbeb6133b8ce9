/**
 * The one owner of the configuration in force. A change has two steps: every part prepares for it, and any
 * may refuse; then every part takes it up, with nothing running in between.
 */
import { Queue } from '../base/queue.js';
import type { Config } from '../config/schema.js';
import { type SetSpecs, setSpecs } from '../gate/sets.js';
import type { Loaded } from './files.js';

export interface Configurable {
  /** Throws to keep the old configuration. */
  prepare?(next: Loaded): void | Promise<void>;
  configure(next: Loaded): void;
}

export class ConfigInForce {
  private current: { readonly files: Loaded; readonly specs: SetSpecs };
  private readonly parts: Configurable[] = [];
  private readonly changes = new Queue();

  constructor(files: Loaded) {
    this.current = { files, specs: setSpecs(files.config) };
  }

  readonly config = (): Config => this.current.files.config;
  readonly specs = (): SetSpecs => this.current.specs;
  readonly files = (): Loaded => this.current.files;

  /** Parts are prepared and configured in the order in which they were added. */
  add(part: Configurable): void {
    this.parts.push(part);
  }

  /** Waits for any change that is under way. Without `next`, puts new provider ranges and overrides in force. */
  readonly apply = (next?: Loaded): Promise<void> =>
    this.changes.run(async () => {
      const files = next ?? this.current.files;
      for (const part of this.parts) await part.prepare?.(files);
      this.current = { files, specs: setSpecs(files.config) };
      for (const part of this.parts) part.configure(files);
    });

  /** Resolves once the changes asked for so far have ended. */
  settled(): Promise<void> {
    return this.changes.drained();
  }
}
