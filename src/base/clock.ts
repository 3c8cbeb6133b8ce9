/** Time, passed in so that tests and replays can supply their own. Both readings are in milliseconds. */
export interface Clock {
  /** Wall-clock time. It may jump. */
  now(): number;
  /** Time since an arbitrary start. It never jumps. */
  elapsed(): number;
}

export const systemClock: Clock = { now: () => Date.now(), elapsed: () => performance.now() };
