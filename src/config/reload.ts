import { ConfigError } from '../base/errors.js';
import type { Config } from './schema.js';

/** Settings that belong to a socket, a file or a kernel object which the running process holds. */
const FIXED: Readonly<Record<string, (config: Config) => unknown>> = {
  user: ({ user }) => user,
  state_dir: (config) => config.state_dir,
  store: ({ store }) => store?.url,
  store_tls: (config) => config.store_tls,
  control_socket: (config) => config.control_socket,
  'gate.backend': ({ gate }) => gate.backend,
  'gate.table': ({ gate }) => gate.table,
  'gate.log_group': ({ gate }) => gate.log_group,
  'gate.mark_shift': ({ gate }) => gate.mark_shift,
  'dns.listen': ({ dns }) => dns?.listen,
  resolver: ({ resolver }) => resolver,
  policy: ({ policy }) => policy,
  milter: ({ milter }) => milter,
  metrics: ({ metrics }) => metrics,
};

export function checkReloadable(running: Config, next: Config): void {
  const changed = Object.entries(FIXED).flatMap(([key, read]) =>
    JSON.stringify(read(running)) === JSON.stringify(read(next)) ? [] : [key],
  );
  if (changed.length > 0) throw new ConfigError(`changing ${changed.join(', ')} needs a restart.`);
}
