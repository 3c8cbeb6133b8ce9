// Runs `serve` with its log in a file and its state on the real disk. PROFILE=DIR leaves a CPU profile there.
import { copyFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Sidecar, type Site, waitFor } from '../test/lab/harness/index.js';

export interface Serving {
  readonly sidecar: Sidecar;
  readonly pid: number;
  readonly logFile: string;
}

/** PSS charges a part of Node's own pages to every program that runs it, and those come and go. */
export function nodeOfItsOwn(directory: string): string {
  copyFileSync(process.execPath, join(directory, 'node'));
  return join(directory, 'node');
}

/** `changes` are on top of the defaults. `directory` must exist. */
export async function serve(
  site: Site,
  directory: string,
  changes: object = {},
  node = process.execPath,
): Promise<Serving> {
  const logFile = join(directory, `log-${Date.now()}`);
  const config = site.config({
    state_dir: join(directory, 'state'),
    allowlist: { providers: [] },
    ...changes,
  });
  const sidecar = new Sidecar(site.host, config);
  await site.host.install('nftables');
  const flags = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`] : [];
  const command = [node, ...flags, 'dist/cli.js', 'serve', '--config', sidecar.configFile];
  sidecar.process = site.host.spawn(['sh', '-c', 'exec "$@" >"$0"', logFile, ...command], {
    name: 'mxfallback',
  });
  await waitFor(
    'the sidecar',
    () => {
      if (!sidecar.process.running) throw new Error(sidecar.log);
      return existsSync(logFile) && / ready /.test(readFileSync(logFile, 'utf8'));
    },
    120_000,
  );
  return { sidecar, pid: (await sidecar.process.pid)!, logFile };
}
