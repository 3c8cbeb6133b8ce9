/** The worker's first step, before it has read anything. */
import { accessSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { capabilitySets } from '../../../base/capabilities.js';
import { codeOf, ConfigError } from '../../../base/errors.js';

/** Throws unless this process ends up as that user, with no capability. */
export function becomeUser(name: string, uid: number, gid: number): void {
  const refuse = (problem: string): never => {
    throw new ConfigError(`user = ${JSON.stringify(name)}: ${problem}, or remove the key.`);
  };
  if (process.getuid?.() === 0) {
    try {
      // Node has this on every system that has users, but its types leave it out.
      (process as unknown as { initgroups(user: string, group: number): void }).initgroups(name, gid);
      process.setgid?.(gid);
      process.setuid?.(uid);
    } catch (error) {
      refuse(`cannot become that user (${codeOf(error)}). Grant CAP_SETUID and CAP_SETGID`);
    }
  }
  if (Object.values(capabilitySets() ?? {}).some((set) => set !== 0n))
    refuse(`the worker would keep capabilities. Take them off ${process.execPath} with "setcap -r"`);
  for (const path of [fileURLToPath(import.meta.url), process.execPath]) {
    try {
      accessSync(path);
    } catch {
      refuse(`that user cannot reach ${path}. Install it outside a home directory`);
    }
  }
}
