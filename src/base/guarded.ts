import type { Eventually } from './eventually.js';

/** If the call throws, rejects or takes longer than `time`, the result is what `giveUp` returns. */
export function guarded<T>(
  call: () => Eventually<T>,
  time: number,
  giveUp: (error: unknown) => T,
): Eventually<T> {
  try {
    const result = call();
    if (!(result instanceof Promise)) return result;
    return new Promise((resolve) => {
      let late = false;
      const timer = setTimeout(() => {
        late = true;
        resolve(giveUp('it missed its deadline'));
      }, time);
      const settle = (value: T): void => {
        clearTimeout(timer);
        resolve(value);
      };
      result.then(settle, (error: unknown) => late || settle(giveUp(error)));
    });
  } catch (error) {
    return giveUp(error);
  }
}

/** Undefined if the call fails or takes longer than `time`. */
export function within<T>(time: number, call: () => Eventually<T>): Eventually<T | undefined> {
  return guarded<T | undefined>(call, time, () => undefined);
}
