// The packages, built once for all of these tests, with quick compression.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { CHECKOUT } from '../lab/harness/index.js';
import { workspace } from '../package/upgrade-release.js';

const builds = new Map();

async function build(architecture) {
  const directory = workspace();
  const args = ['--import=tsx', 'packaging/main.ts', architecture, '--fast', '--out', directory];
  const { stdout } = await promisify(execFile)(process.execPath, args, { cwd: CHECKOUT });
  return { directory, file: stdout.trim() };
}

export const NATIVE = process.arch === 'x64' ? 'amd64' : process.arch;

export function built(architecture = NATIVE) {
  if (!builds.has(architecture)) builds.set(architecture, build(architecture));
  return builds.get(architecture);
}
