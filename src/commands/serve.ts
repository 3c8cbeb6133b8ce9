import { messageOf } from '../base/errors.js';
import { readText } from '../base/text.js';
import { loadConfig, parseConfigText } from '../config/load.js';
import type { Config } from '../config/schema.js';
import { takeNotifier } from '../daemon/log/notify.js';
import type { Reading } from '../daemon/processes/gate/revisions.js';
import type { Socket } from '../daemon/processes/messages.js';

function socketsOf({ policy, milter, metrics, dns }: Config): Socket[] {
  return [
    ...[policy, milter].flatMap((service) => service?.listen ?? []),
    ...(metrics ? [{ kind: 'tcp' as const, ...metrics.listen }] : []),
    ...(dns?.listen ?? []).flatMap((at): Socket[] => [
      { kind: 'tcp', ...at, ipv6Only: true },
      { kind: 'udp', ...at },
    ]),
  ];
}

function read(file: string): Reading & { readonly settings: Config } {
  const text = readText(file);
  const settings = parseConfigText(text, file);
  return { file, text, settings, sockets: socketsOf(settings) };
}

/** Runs until SIGTERM or SIGINT. SIGHUP reloads. With `user`, this process becomes the gate process. */
export async function serve(file: string): Promise<void> {
  const notifier = takeNotifier();
  const notify = (state: Parameters<typeof notifier>[0]): void =>
    void notifier(state).catch((error: unknown) =>
      console.error(`mxfallback: cannot tell systemd: ${messageOf(error)}`),
    );
  const first = read(file);
  const { user, state_dir: stateDir } = first.settings;
  const stopped = new Promise<string>((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  void stopped.then(() => notify('STOPPING=1'));
  const onReady = (): void => notify('READY=1');

  if (user !== undefined) {
    const { runGateProcess } = await import('../daemon/processes/gate/main.js');
    return runGateProcess({ user, stateDir, first, read: () => read(file), stopped, onReady });
  }
  const { runSidecar } = await import('../daemon/run.js');
  return runSidecar(first.settings, {
    readConfig: () => loadConfig(file),
    stopped,
    onReady,
    // The sidecar logs a refusal itself.
    onBuilt: (sidecar) => process.on('SIGHUP', () => void sidecar.reload().catch(() => {})),
  });
}
