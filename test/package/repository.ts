import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { relative } from 'node:path';
import { scratch } from '../fixtures.js';
import { CHECKOUT } from '../lab/harness/packages.js';

/** A repository of the working tree, so that uncommitted changes are tested too. */
export function workingTreeRepository() {
  const repository = scratch();
  const filter = (path) => !['.git', '.cache', 'dist', 'node_modules'].includes(relative(CHECKOUT, path));
  cpSync(CHECKOUT, repository, { recursive: true, filter });
  const author = ['-c', 'user.name=test', '-c', 'user.email=test@example.test'];
  for (const args of [['init'], ['add', '.'], ['commit', '--no-gpg-sign', '--message=test']])
    execFileSync('git', [...author, ...args], { cwd: repository, stdio: 'pipe' });
  return repository;
}
