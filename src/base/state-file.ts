/** The one way in which a small file in the state directory is written. */
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';

/** Replaces the file whole, or throws and leaves the old one. A crash never leaves half of it. */
export function writeStateFile(file: string, json: string, mode?: number): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o750 });
  // Root must not write through a link that the directory's owner has left.
  rmSync(`${file}.new`, { force: true });
  writeFileSync(`${file}.new`, `${json}\n`, { mode, flag: 'wx', flush: true });
  renameSync(`${file}.new`, file);
}
