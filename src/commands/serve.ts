import { loadConfig } from '../config/load.js';
import { messageOf } from '../base/errors.js';
import { takeNotifier } from '../daemon/log/notify.js';
import { createLogOutput } from '../daemon/log/output.js';
import { Sidecar } from '../daemon/sidecar.js';

/** Runs until SIGTERM or SIGINT. SIGHUP reloads. */
export async function serve(file: string): Promise<void> {
  const notify = takeNotifier();
  const config = loadConfig(file);
  const output = createLogOutput(config.log);
  const sidecar = new Sidecar(config, { log: output.log, readConfig: () => loadConfig(file) });
  sidecar.on('reload', (next) => output.configure(next.log));
  const stopped = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  // The sidecar logs a refusal itself.
  process.on('SIGHUP', () => void sidecar.reload().catch(() => {}));
  const unheard = (error: unknown): void =>
    output.log.warn('cannot tell systemd', { error: messageOf(error) });
  try {
    await sidecar.start();
    await notify('READY=1').catch(unheard);
    const signal = await stopped;
    // Opening the gate does not wait for this.
    void notify('STOPPING=1').catch(unheard);
    await sidecar.stop();
    output.log.info('stopped', { signal });
  } finally {
    await output.flush();
  }
}
