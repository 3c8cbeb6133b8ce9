/** Runs a sidecar with its own log until it is told to stop: in the only process, or in the worker. */
import type { Log } from '../base/log.js';
import type { Config } from '../config/schema.js';
import { createLogOutput } from './log/output.js';
import { Sidecar, type SidecarOptions } from './sidecar.js';

export interface RunOptions extends Pick<SidecarOptions, 'readConfig' | 'borrowed'> {
  /** Resolves with the signal. */
  readonly stopped: Promise<string>;
  /** Before it starts. */
  readonly onBuilt: (sidecar: Sidecar, log: Log) => void;
  readonly onReady: () => void;
}

export async function runSidecar(config: Config, options: RunOptions): Promise<void> {
  const { readConfig, borrowed } = options;
  const output = createLogOutput(config.log);
  const { log } = output;
  const sidecar = new Sidecar(config, { log, readConfig, borrowed });
  sidecar.on('reload', (next) => output.configure(next.log));
  options.onBuilt(sidecar, log);
  try {
    await sidecar.start();
    options.onReady();
    const signal = await options.stopped;
    await sidecar.stop();
    log.info('stopped', { signal });
  } finally {
    await output.flush();
  }
}
