// npm packages that only the lab runs, installed once into the ignored cache. Needs the npm registry.
import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { CHECKOUT } from './packages.js';

const CACHE = join(CHECKOUT, '.cache/npm');
const installs = new Map<string, Promise<void>>();

/** Returns the package's directory. No install script runs. */
export async function npmPackage(name: string, version: string): Promise<string> {
  const spec = `${name}@${version}`;
  if (!installs.has(spec)) installs.set(spec, install(spec));
  await installs.get(spec);
  return join(CACHE, spec, 'node_modules', name);
}

/** The directory appears whole or not at all. */
async function install(spec: string): Promise<void> {
  const directory = join(CACHE, spec);
  if (existsSync(directory)) return;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(join(CACHE, 'draft-'));
  const flags = ['--ignore-scripts', '--omit=optional', '--no-audit', '--no-fund'];
  try {
    await promisify(execFile)('npm', ['install', '--prefix', draft, ...flags, spec]);
    if (!existsSync(directory)) renameSync(draft, directory);
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
}
