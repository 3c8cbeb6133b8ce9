import { setFlagsFromString } from 'node:v8';

/**
 * Under load V8 would grow its young generation to 48 MB, and each collection, which copies the sessions
 * begun since the last, would hold requests up for 5 ms. It would also let the old one reach four times
 * what is in use.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--no-parallel-scavenge');
  setFlagsFromString('--heap-growing-percent=100');
}
