// The released 0.1.0, taken from git history.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '../fixtures.js';
import { CHECKOUT } from '../lab/harness/packages.js';

const RELEASE = 'b31221a';

const run = (cwd, program, ...args) => execFileSync(program, args, { cwd, encoding: 'utf8' });
const locked = (root) => JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8')).packages;

export const releasedFile = (path) => run(CHECKOUT, 'git', 'show', `${RELEASE}:${path}`);

/** A scratch directory that every user of a lab host can read. */
export function workspace() {
  const directory = scratch();
  chmodSync(directory, 0o755);
  return directory;
}

export function unpackRelease(directory, ...paths) {
  run(CHECKOUT, 'git', 'archive', `--output=${directory}/release.tar`, RELEASE, ...paths);
  run(directory, 'tar', '--extract', '--no-same-permissions', '--file=release.tar');
}

/** Returns its command. It borrows our dependencies for as long as they are the versions that it locked. */
export function buildRelease(directory) {
  unpackRelease(directory, 'src', 'package.json', 'package-lock.json', 'tsconfig.json');
  const ours = locked(CHECKOUT);
  const same = Object.entries(locked(directory)).every(
    ([path, { version, dev }]) => path === '' || dev || ours[path]?.version === version,
  );
  if (same) symlinkSync(join(CHECKOUT, 'node_modules'), join(directory, 'node_modules'));
  else run(directory, 'npm', 'ci', '--ignore-scripts', '--no-audit', '--prefer-offline');
  assert.equal(run(directory, process.execPath, 'node_modules/typescript/bin/tsc', '--noCheck'), '');
  const program = join(directory, 'dist/cli.js');
  chmodSync(program, 0o755);
  return program;
}
