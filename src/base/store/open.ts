/** Opens the store's directory, after another process has found it sound. A damaged one is set aside. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { access, constants, mkdir, readdir, rename, rm, statfs } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Log } from '../log.js';
import { type Environment, openEnvironment, PROBE } from './database.js';

/** The built file, whether this module runs from `dist` or, in tests, from `src`. */
const PROBE_PROGRAM = fileURLToPath(new URL('../../../dist/base/store/probe.js', import.meta.url));
const PROBE_TIMEOUT = 120_000;
const MIN_FREE_BYTES = 1024 * 1024;

/** Throws for causes that would make a sound store look damaged. */
async function prepare(path: string): Promise<void> {
  await mkdir(path, { recursive: true, mode: 0o750 });
  for (const name of ['.', ...(await readdir(path))])
    await access(join(path, name), constants.R_OK | constants.W_OK);
  const { bavail, bsize } = await statfs(path);
  if (bavail * bsize < MIN_FREE_BYTES) throw new Error('its disk is full');
}

async function isSound(path: string): Promise<boolean> {
  await prepare(path);
  const probe = spawn(process.execPath, [PROBE_PROGRAM, path], { stdio: 'ignore' });
  // Node's own time-out would keep this process alive after a probe that could not be started.
  const timer = setTimeout(() => probe.kill(), PROBE_TIMEOUT);
  const [code, signal] = (await once(probe, 'exit').finally(() => clearTimeout(timer))) as [
    number | null,
    string | null,
  ];
  if (code === PROBE.newer)
    throw new Error('a newer release of mxfallback wrote it. Upgrade, or move it away');
  if (signal && ['SIGTERM', 'SIGINT', 'SIGKILL', 'SIGHUP'].includes(signal)) {
    throw new Error(`checking it was stopped by ${signal}`);
  }
  return code === PROBE.sound;
}

export async function openChecked(path: string, log: Log): Promise<Environment> {
  if (!(await isSound(path))) {
    const [aside, fresh] = [`${path}.damaged`, `${path}.new`];
    // If not even an empty store works here, the fault is not in the old one.
    await rm(fresh, { recursive: true, force: true });
    if (!(await isSound(fresh))) throw new Error('LMDB does not work on this file system');
    await rm(aside, { recursive: true, force: true });
    await rename(path, aside);
    await rename(fresh, path);
    log.error('the store is damaged; set aside, and starting with an empty one', { moved_to: aside });
  }
  return openEnvironment(path);
}
