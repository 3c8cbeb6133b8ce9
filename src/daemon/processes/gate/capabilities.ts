/** Keeps the gate process's capabilities from a child. See capabilities(7). */
import { createRequire } from 'node:module';
import type Koffi from 'koffi';
import { capabilitySets } from '../../../base/capabilities.js';

const LINUX_CAPABILITY_VERSION_3 = 0x20080522;
/** `struct __user_cap_data_struct` is the effective, permitted and inheritable words, and comes twice. */
const INHERITABLE_WORDS = [2, 5];
const [PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE] = [47, 2];

/**
 * Ambient capabilities pass to every child, and `nft` needs that. They are set aside while `spawn` runs,
 * because a running Node cannot give one up: each of its threads has its own copy.
 */
export function withoutInheritance<T>(spawn: () => T): T {
  const { inheritable = 0n, ambient = 0n } = capabilitySets() ?? {};
  if (inheritable === 0n) return spawn();
  const koffi = createRequire(import.meta.url)('koffi') as typeof Koffi;
  const libc = koffi.load(null);
  const call = (declaration: string, ...args: unknown[]): void => {
    if (libc.func(declaration)(...args) !== 0)
      throw new Error(`${declaration} failed with errno ${koffi.errno()}`);
  };
  const header = Uint32Array.of(LINUX_CAPABILITY_VERSION_3, 0);
  const set = (words: Uint32Array): void => call('int capset(void *, void *)', header, words);
  const held = new Uint32Array(6);
  call('int capget(void *, void *)', header, held);
  // The kernel clears an ambient capability along with the inheritable one.
  set(held.map((word, index) => (INHERITABLE_WORDS.includes(index) ? 0 : word)));
  try {
    return spawn();
  } finally {
    set(held);
    for (let bit = 0n; ambient >> bit; bit++) {
      if (!((ambient >> bit) & 1n)) continue;
      call('int prctl(int, ulong, ulong, ulong, ulong)', PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, bit, 0, 0);
    }
  }
}
