/** The worker: the whole sidecar, with its sockets and its kernel gate borrowed from the gate process. */
import { parseConfigText } from '../../../config/load.js';
import type { Config } from '../../../config/schema.js';
import type { GateSettings } from '../../../gate/settings.js';
import { createGate, type GateFactory } from '../../backend.js';
import { runSidecar } from '../../run.js';
import { BEAT_EVERY } from '../messages.js';
import { type GateLink, GONE } from './link.js';

export async function runWorker(link: GateLink, stopped: Promise<string>): Promise<void> {
  const revisions = new WeakMap<GateSettings, number>();
  const revisionOf = (settings: GateSettings): number => revisions.get(settings) ?? 0;

  async function read(anew: boolean): Promise<Config> {
    const { number, file, text } = await link.ask('read', { anew });
    const config = parseConfigText(text, file);
    revisions.set(config, number);
    return config;
  }

  const gate: GateFactory = async (config, clock, listener, log) => {
    if (config.gate.backend !== 'nftables' || process.platform !== 'linux')
      return createGate(config, clock, listener, log);
    const [{ RemoteGate }] = await Promise.all([import('./remote-gate.js'), link.ask('attach', {})]);
    return new RemoteGate(link, revisionOf, listener, log);
  };

  setInterval(() => void link.tell({ kind: 'beat' }), BEAT_EVERY).unref();
  await runSidecar(await read(false), {
    readConfig: () => read(true),
    borrowed: { gate, binder: link.binder },
    stopped,
    onBuilt(sidecar, log) {
      sidecar.on('reload', (config) => void link.tell({ kind: 'reloaded', revision: revisionOf(config) }));
      link.on('log', ({ level, message, fields }) => log[level](message, fields));
      link.on('reload', () => void sidecar.reload().catch(() => {}));
      process.on('disconnect', () =>
        log.error(`${GONE}; the kernel admits everyone once the lease runs out`),
      );
    },
    onReady: () => void link.tell({ kind: 'ready' }),
  });
}
