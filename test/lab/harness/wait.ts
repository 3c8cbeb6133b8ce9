// Waiting for a condition, so that no test depends on how fast the machine is.
import { setTimeout as sleep } from 'node:timers/promises';

type Unmet = false | null | undefined;

/** Polls until `check` gives a value, and returns it. An error from `check` ends the wait. */
export async function waitFor<T>(
  what: string,
  check: () => T | Unmet | Promise<T | Unmet>,
  timeoutMs = 30_000,
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await check();
    if (value !== false && value !== null && value !== undefined) return value;
    if (performance.now() > deadline) throw new Error(`gave up after ${timeoutMs} ms waiting for ${what}`);
    await sleep(25);
  }
}

/** For a test whose rotation lasts a day, and so turns at midnight UTC. Waits if that is less than `span` away. */
export async function clearOfMidnight(span = 90_000): Promise<void> {
  const left = 86_400_000 - (Date.now() % 86_400_000);
  if (left < span) await sleep(left + 1000);
}
