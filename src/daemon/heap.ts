import { setFlagsFromString } from 'node:v8';

/**
 * Under load V8 would grow its young generation to 48 MB, which makes us no faster. It would also let the old
 * one reach four times what is in use, and keep pages that are half empty.
 */
export function keepHeapSmall(): void {
  setFlagsFromString('--semi-space-growth-factor=1');
  setFlagsFromString('--no-parallel-scavenge');
  setFlagsFromString('--optimize-for-size');
  // That alone would collect at 30%, and each full collection throws compiled code away.
  setFlagsFromString('--heap-growing-percent=100');
}
