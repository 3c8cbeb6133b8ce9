import { loadConfig } from '../config/load.js';
import { createLogOutput } from '../log/output.js';
import { Sidecar } from '../sidecar.js';

/** Runs until SIGTERM or SIGINT. SIGHUP reloads. */
export async function serve(file: string): Promise<void> {
  const config = loadConfig(file);
  const output = createLogOutput(config.log);
  const sidecar = new Sidecar(config, { log: output.log, readConfig: () => loadConfig(file) });
  sidecar.on('reload', (next) => output.configure(next.log));
  const stopped = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // The sidecar logs a refusal itself.
  process.on('SIGHUP', () => void sidecar.reload().catch(() => {}));
  try {
    await sidecar.start();
    const signal = await stopped;
    await sidecar.stop();
    output.log.info('stopped', { signal });
  } finally {
    await output.flush();
  }
}
