/** The `nft` program, and the oldest versions of it and of Linux that take our rules. */
import { execFile } from 'node:child_process';
import { writeSync } from 'node:fs';
import { release } from 'node:os';
import { promisify } from 'node:util';
import koffi from 'koffi';
import { codeOf, messageOf } from '../../base/errors.js';
import { runCommand } from '../../base/run-command.js';

const OLDEST = { nft: '1.0.2', Linux: '5.10' } as const;
const LOAD_TIMEOUT = 60_000;
const VERSION_TIMEOUT = 5000;
export const OTHERWISE = 'or set gate.backend = "smtp"';

/** `text` is what `nft --version` or `uname -r` prints. One that shows no version is not called too old. */
export function tooOld(name: keyof typeof OLDEST, text: string): string | undefined {
  const version = /\d+(\.\d+)+/.exec(text)?.[0];
  return version && version.localeCompare(OLDEST[name], 'en', { numeric: true }) < 0
    ? `${name} ${version} is too old: the gate needs ${name} ${OLDEST[name]} or later`
    : undefined;
}

/** A sentence for each of nft and Linux that is older than we support. Never rejects. */
export async function outdated(nft: string): Promise<string[]> {
  const { stdout } = await promisify(execFile)(nft, ['--version'], {
    timeout: VERSION_TIMEOUT,
    killSignal: 'SIGKILL',
  }).catch(() => ({ stdout: '' }));
  return [tooOld('nft', stdout), tooOld('Linux', release())].filter((each) => each !== undefined);
}

/** It never has a name, so no other process of our user can open it and rewrite the rules. */
function memoryFile(text: string): number {
  const MFD_CLOEXEC = 1;
  const file = koffi.load(null).func('int memfd_create(const char *, uint)')('rules', MFD_CLOEXEC) as number;
  if (file < 0) throw new Error(`memfd_create failed with errno ${koffi.errno()}`);
  writeSync(file, text, 0);
  return file;
}

/** Whether nft met EMSGSIZE, as it does in a user namespace. It has no other way to tell us, and sets no locale. */
export function isTooLong(error: unknown): boolean {
  return /Message too (long|large)/.test(messageOf(error));
}

/** Loads the rules. With `-c` the kernel judges them, and keeps nothing. */
export async function runNft(nft: string, input: string, ...flags: '-c'[]): Promise<void> {
  try {
    await runCommand([nft, ...flags, '-f', '-'], { input: memoryFile(input), timeout: LOAD_TIMEOUT });
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') {
      const mend = `Install nftables, put its path in gate.nft, ${OTHERWISE}.`;
      throw new Error(`cannot find the program "${nft}". ${mend}`, { cause });
    }
    const old = (await outdated(nft)).map((why) => `${why}. Upgrade it, ${OTHERWISE}. `).join('');
    throw new Error(`cannot load the gate's rules: ${old}${messageOf(cause)}`, { cause });
  }
}
