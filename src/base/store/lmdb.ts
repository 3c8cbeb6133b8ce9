/** Loads LMDB, whose prebuilt binary sets the oldest C library on which we run. */
import { createRequire } from 'node:module';
import type * as Lmdb from 'lmdb';
import { messageOf } from '../errors.js';

/** The newest symbol versions that the binary asks for. */
export const MINIMUM = { glibc: '2.34', glibcxx: '3.4.29' } as const;

export function loadFailure(error: unknown): Error {
  const [cause = ''] = messageOf(error).split('\n');
  const advice = /GLIBC(XX)?_[\d.]+' not found/.test(cause)
    ? `This system is too old: mxfallback needs glibc ${MINIMUM.glibc} or later, and the libstdc++ of GCC 11 ` +
      `(GLIBCXX_${MINIMUM.glibcxx}), as in Debian 12, Ubuntu 22.04 and RHEL 9. Upgrade it.`
    : 'Install mxfallback again on this machine, with its optional dependencies, which hold the binary. ' +
      `On Linux it needs glibc ${MINIMUM.glibc} or later.`;
  return new Error(`cannot load lmdb, which keeps the store. ${advice} The loader said: ${cause}`, {
    cause: error,
  });
}

/** Throws an Error that says what this system lacks. */
export function loadLmdb(): typeof Lmdb {
  try {
    return createRequire(import.meta.url)('lmdb') as typeof Lmdb;
  } catch (error) {
    throw loadFailure(error);
  }
}
