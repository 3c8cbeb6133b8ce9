/** For an event whose emitter must wait for what its listeners do about it. */

export type WaitFor = (work: Promise<unknown>) => void;

/** Resolves once all the work that listeners gave to `waitFor`, during `emit`, is done. */
export async function awaited(emit: (waitFor: WaitFor) => unknown): Promise<void> {
  const pending: Promise<unknown>[] = [];
  emit((work) => void pending.push(work));
  await Promise.all(pending);
}
