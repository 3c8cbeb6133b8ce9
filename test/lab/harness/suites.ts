// Packages of other Debian releases: their `nft` and their kernels.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import type { Host } from './host.js';
import { CHECKOUT } from './packages.js';

const CACHE = join(CHECKOUT, '.cache/lab/suites');

/** Debian 11, 12 and 13. */
export type Suite = 'bullseye' | 'bookworm' | 'trixie';

/** Returns a directory with the files of the package and of everything that it depends on. */
export async function unpackFrom(suite: Suite, name: string): Promise<string> {
  const directory = join(CACHE, suite, 'packages', name);
  if (!existsSync(directory)) {
    await promisify(execFile)('bash', [join(import.meta.dirname, 'unpack-suite.sh'), CACHE, suite, name]);
  }
  return directory;
}

/** Makes that release's `nft` the host's. It runs through its own loader, on its own C library. */
export async function installNft(host: Host, suite: Suite): Promise<void> {
  const [root] = await Promise.all([unpackFrom(suite, 'nftables'), host.install('nftables')]);
  const script = `#!/bin/sh
    for libraries in '${root}'/usr/lib/*-linux-gnu*; do
      for loader in "$libraries"/ld-linux*; do
        exec "$loader" --library-path "$libraries" '${root}/usr/sbin/nft' "$@"
      done
    done\n`;
  host.writeFile('/usr/sbin/nft', script, 0o755);
}
