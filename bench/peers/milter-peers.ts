// The milters that ours is measured beside. Each function returns the value for `smtpd_milters`.
//
// libmilter sends a header and its verdict in two writes, so over TCP each message waits for a delayed
// acknowledgement. On a Unix socket it does not, and that is the harder comparison for us.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { type Host, RESOLVER, waitFor } from '../../test/lab/harness/index.js';

async function onUnixSocket(host: Host, path: string, command: string[]): Promise<string> {
  host.spawn(['sh', '-c', 'umask 0; exec "$@"', 'sh', ...command], { name: command[0] });
  await waitFor(path, () => existsSync(host.path(path)));
  return `unix:${path}`;
}

/** Needs a C compiler on this machine. */
export async function startHeaderMilter(host: Host, over: 'unix' | 'tcp'): Promise<string> {
  const [program, source] = ['/usr/local/bin/header-milter', join(import.meta.dirname, 'header-milter.c')];
  await host.install('libmilter-dev');
  await host.run(['cc', '-O2', '-o', program, source, '-lmilter', '-pthread']);
  if (over === 'unix') return onUnixSocket(host, '/run/milter', [program, 'unix:/run/milter']);
  await host.waitForPort(8894, host.spawn([program, 'inet:8894@127.0.0.1']));
  return 'inet:127.0.0.1:8894';
}

/** OpenDKIM verifies, and OpenDMARC checks SPF itself. */
export async function startOpenDkimAndDmarc(host: Host): Promise<string> {
  const filters = [
    { name: 'opendkim', flag: '-x', settings: ['Mode v', `Nameservers ${RESOLVER}`] },
    { name: 'opendmarc', flag: '-c', settings: ['SPFSelfValidate true', 'SPFIgnoreResults true'] },
  ];
  const milters = [];
  for (const { name, flag, settings } of filters) {
    const [file, socket] = [`/etc/${name}.conf`, `/run/${name}.sock`];
    await host.install(name);
    host.writeFile(file, [`Socket local:${socket}`, `AuthservID ${host.name}`, ...settings, ''].join('\n'));
    milters.push(await onUnixSocket(host, socket, [name, '-f', flag, file]));
  }
  return milters.join(', ');
}
