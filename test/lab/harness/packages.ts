// Debian packages, unpacked once into the ignored cache. Safe to call from several processes at once.
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

export const CHECKOUT = resolve(import.meta.dirname, '../../..');
const CACHE = join(CHECKOUT, '.cache/lab');

/** Returns a directory with the files of the package and of the dependencies that a lab host lacks. */
export async function unpack(name: string): Promise<string> {
  if (!/^[a-z0-9][a-z0-9+.-]+$/.test(name)) throw new Error(`"${name}" is not a Debian package name`);
  const directory = join(CACHE, 'packages', name);
  if (!existsSync(directory)) {
    await promisify(execFile)('bash', [join(import.meta.dirname, 'unpack.sh'), CACHE, name]);
  }
  return directory;
}
