/** The sidecar as a library: start it, reload it, stop it, and hear of each rotation. */
import { Queue } from '../base/queue.js';
import { EventEmitter } from 'node:events';
import { type Clock, systemClock } from '../base/clock.js';
import type { Config } from '../config/schema.js';
import { messageOf } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { KeyvStore } from '../base/store/keyv.js';
import type { RotationEvent } from '../mx/rotation/hook.js';
import type { Stage } from '../smtp/stages/stage.js';
import { givenLog } from './log/given.js';
import { type Borrowed, type Running, wire } from './wiring.js';

export interface SidecarOptions {
  /** A winston logger, or any object with these four methods. */
  readonly log: Log;
  /** Keeps known senders, tickets and the greylist, in place of the store in `state_dir`. */
  readonly store?: KeyvStore;
  readonly clock?: Clock;
  /** Your own stages, from `defineStage`. They run after greylisting and before throttling. */
  readonly stages?: readonly Stage[];
  /** Gives the configuration for a reload that brings none, such as the `reload` command's. */
  readonly readConfig?: () => Config | Promise<Config>;
  /** For `serve` alone, which runs the sidecar in a worker process. */
  readonly borrowed?: Borrowed;
}

export class Sidecar extends EventEmitter<{ rotation: [RotationEvent]; reload: [Config] }> {
  private running: Running | undefined;
  private refusal: string | undefined;
  private readonly commands = new Queue();
  private readonly log: Log;

  constructor(
    private config: Config,
    private readonly options: SidecarOptions,
  ) {
    super();
    this.log = givenLog(options.log);
  }

  /** Resolves once everything listens. If it rejects, nothing is left behind. */
  start(): Promise<void> {
    const { clock = systemClock, stages = [], store: givenStore, borrowed } = this.options;
    // Later, so that a listener can neither delay nor break a change of roles.
    const onRotation = (event: RotationEvent): void => void setImmediate(() => this.emit('rotation', event));
    const reloads = { run: () => this.reload(), refusal: () => this.refusal };
    return this.commands.run(async () => {
      this.running ??= await wire(this.config, {
        log: this.log,
        clock,
        stages,
        givenStore,
        onRotation,
        reloads,
        borrowed,
      });
    });
  }

  /**
   * Keeps every connection. If it rejects, the old configuration and lists stay in force, and `status`
   * shows a problem until a reload succeeds.
   */
  reload(config?: Config): Promise<void> {
    return this.commands.run(async () => {
      try {
        const next = config ?? (await this.options.readConfig?.()) ?? this.config;
        await this.running?.reload(next);
        [this.config, this.refusal] = [next, undefined];
      } catch (error) {
        this.refusal = messageOf(error);
        this.log.error('reload failed; the old configuration stays', { error: this.refusal });
        throw error;
      }
      this.emit('reload', this.config);
    });
  }

  /** Opens the gate at once, then finishes the requests in hand. */
  stop(): Promise<void> {
    return this.commands.run(async () => {
      await this.running?.close();
      this.running = undefined;
    });
  }
}
