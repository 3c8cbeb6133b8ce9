/** Reads what the host's own programs print. */
import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, resolve } from 'node:path';

const MAX_OUTPUT = 64 * 1024 * 1024;

/** Also looks where an ordinary user's PATH does not. */
export function findTool(name: string): string | undefined {
  const directories = [...(process.env.PATH ?? '').split(delimiter), '/usr/local/sbin', '/usr/sbin', '/sbin'];
  return directories
    .filter(Boolean)
    .map((directory) => resolve(directory, name))
    .find((path) => existsSync(path));
}

export function outputOf(name: string, args: readonly string[], signal: AbortSignal): Promise<string> {
  return new Promise((done, fail) => {
    const path = findTool(name);
    if (!path) return fail(new Error(`${name} is not installed`));
    const env = { ...process.env, LC_ALL: 'C' };
    execFile(
      path,
      args,
      { env, signal, killSignal: 'SIGKILL', maxBuffer: MAX_OUTPUT },
      (error, stdout, stderr) => {
        if (!error) return done(stdout);
        const refused = /not permitted|permission denied|must be root/i.test(stderr);
        fail(new Error(refused ? `${name} needs root` : `${name} failed: ${stderr.trim() || error.message}`));
      },
    );
  });
}
