/** Puts a change into a Postfix through which mail is flowing, and takes it out again if it does harm. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { replaceFile } from '../../base/replace-file.js';
import { messageOf } from '../../base/errors.js';
import type { Setting } from '../doctor/mta/restrictions.js';
import { outputOf } from '../doctor/tool.js';
import { backUp, type ConnectRecord, digestOf, folderOf, readRecord, writeRecord } from './record.js';
import { backdate, type File, FILES, patience, readTexts, type Texts } from './settings.js';

const RELOAD_TIMEOUT = 10_000;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface Job {
  readonly main: Setting;
  readonly running: boolean;
  readonly from: Texts;
  readonly to: Texts;
  /** Whether master.cf stops using something that main.cf then stops defining. */
  readonly removes: boolean;
  /** Undefined once we are disconnected. */
  readonly record: ConnectRecord | undefined;
  /** Rejects if the change must not stay. */
  readonly prove: () => Promise<void>;
}

export const isRunning = (): Promise<boolean> =>
  outputOf('postfix', ['status'], patience()).then(
    () => true,
    () => false,
  );

function statOf(pid: string): string {
  try {
    return readFileSync(`/proc/${pid}/stat`, 'utf8');
  } catch {
    return '';
  }
}

/** "postfix reload" only sends a signal. The queue manager ends once the master has read its files again. */
async function reload(main: Setting): Promise<void> {
  const master = readFileSync(join(main('queue_directory'), 'pid/master.pid'), 'utf8').trim();
  const manages = (pid: string): boolean => /^\d+ \(o?qmgr\) [^Z] (\d+) /.exec(statOf(pid))?.[1] === master;
  const managers = statOf(master)
    ? readdirSync('/proc').filter((pid) => /^\d+$/.test(pid) && manages(pid))
    : [];
  await outputOf('postfix', ['reload'], patience());
  const deadline = Date.now() + RELOAD_TIMEOUT;
  while (managers.some(manages) && Date.now() < deadline) await sleep(50);
}

/** Each new smtpd reads main.cf, but master.cf counts from the reload. So main.cf always defines what is in use. */
async function install({ main, running, ...job }: Job, way: 'to' | 'from'): Promise<void> {
  const [texts, back] = [job[way], way === 'from'];
  const removes = job.removes !== back;
  const directory = main('config_directory');
  const put = (file: File): boolean => {
    const differs = readTexts(directory)[file] !== texts[file];
    if (differs) replaceFile(join(directory, file), Buffer.from(texts[file], 'latin1'), backdate);
    return differs;
  };
  if (removes && put('master.cf') && running) {
    await reload(main).catch((error: unknown) => {
      // The new main.cf may be what stops Postfix from reloading, so the old one goes back regardless.
      if (!back) throw error;
    });
  }
  for (const file of FILES) put(file);
  if (running) await reload(main);
}

export async function apply(job: Job): Promise<void> {
  const directory = job.main('config_directory');
  if (digestOf(readTexts(directory)) !== digestOf(job.from)) {
    throw new Error(
      `Nothing was changed: somebody has just edited the files in ${directory}. Run this again.`,
    );
  }
  const earlier = readRecord(directory);
  backUp(directory, job.from, 'previous');
  if (!earlier && job.record) backUp(directory, job.from, 'original');
  // A lost terminal must not leave a change that has not been proved.
  const stay = (): void => {};
  for (const signal of SIGNALS) process.on(signal, stay);
  try {
    if (job.record) writeRecord(directory, job.record);
    await install(job, 'to');
    await job.prove();
    if (!job.record) writeRecord(directory, undefined);
  } catch (cause) {
    try {
      await install(job, 'from');
      writeRecord(directory, earlier);
    } catch (second) {
      throw new Error(
        `The change failed (${messageOf(cause)}), and so did rolling it back (${messageOf(second)}). ` +
          `Copy main.cf.previous and master.cf.previous back from ${folderOf(directory)}, and run "postfix reload".`,
        { cause: second },
      );
    }
    throw new Error(
      `The change was rolled back: ${messageOf(cause).replace(/\.$/, '')}. The mail log may say more.`,
      { cause },
    );
  } finally {
    for (const signal of SIGNALS) process.off(signal, stay);
  }
}
