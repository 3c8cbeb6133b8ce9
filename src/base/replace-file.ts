/** The one way in which a file of the operator's is changed. */
import { chmodSync, chownSync, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';

/** Whole or not at all, with the same owner and mode, and behind any link. `prepare` gets the draft's path. */
export function replaceFile(file: string, bytes: Buffer, prepare?: (draft: string) => void): void {
  const target = realpathSync(file);
  const draft = `${target}.${process.pid}.new`;
  try {
    const { uid, gid, mode } = statSync(target);
    writeFileSync(draft, bytes, { flag: 'wx', mode: 0o600, flush: true });
    chownSync(draft, uid, gid);
    chmodSync(draft, mode);
    prepare?.(draft);
    renameSync(draft, target);
  } catch (error) {
    rmSync(draft, { force: true });
    throw error;
  }
}
