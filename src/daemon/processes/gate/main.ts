/**
 * The gate process: all that stays privileged when `user` is set. It holds the kernel gate, binds sockets,
 * and keeps one worker running, which does everything else.
 *
 *     starting   The first worker is not ready yet. If it ends, so do we, with its error.
 *     running    A worker that ends or hangs leaves the gate open, and leads to waiting.
 *     waiting    For 1 s, doubling to 30 s while workers end soon after their start. Then running again.
 *     stopping   After SIGTERM or SIGINT the gate is open, and we end when the worker has.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../../base/errors.js';
import { logTo } from '../../../base/log.js';
import type { FromGate } from '../messages.js';
import { handOverState, workerAccount, writableBy } from './account.js';
import { type Reading, Revisions } from './revisions.js';
import { Worker } from './worker.js';

const [FIRST_WAIT, LONGEST_WAIT] = [1000, 30_000];

export interface GateProcessOptions {
  readonly user: string;
  readonly stateDir: string;
  readonly first: Reading;
  readonly read: () => Reading;
  readonly onReady: () => void;
  /** Resolves with the signal. */
  readonly stopped: Promise<string>;
}

export async function runGateProcess(options: GateProcessOptions): Promise<void> {
  // Otherwise this signal opens Node's inspector, and a worker of the same user could run code here.
  process.on('SIGUSR1', () => {});
  const account = workerAccount(options.user);
  handOverState(options.stateDir, account);
  // Under the unit, /etc is read-only for both of us.
  const exposed = process.getuid?.() === 0 ? writableBy(options.first.file, account) : undefined;
  const revisions = new Revisions(options.first, options.read);
  const stopping = new AbortController();
  let worker: Worker | undefined;
  let started = false;

  // Our lines go into the worker's log, which has the format and the place that the operator chose.
  const log = logTo((level, message, fields) => {
    const line: FromGate = { kind: 'log', level, message, fields };
    if (!worker?.tell(line) && level === 'error') console.error(`mxfallback: ${message}`, { ...fields });
  });
  process.on('SIGHUP', () => worker?.tell({ kind: 'reload' }));
  void options.stopped.then((signal) => {
    stopping.abort();
    worker?.stop(signal);
  });

  let lastError: string | undefined;
  for (let wait = FIRST_WAIT; !stopping.signal.aborted; wait = Math.min(2 * wait, LONGEST_WAIT)) {
    const startedAt = performance.now();
    worker = new Worker(account, revisions, log).once('ready', () => {
      if (started) log.warn('the worker was started again', { after: lastError });
      else options.onReady();
      if (exposed && !started) {
        const note = `the user ${account.name} may change ${exposed}, and could become root by that. Let only root write to it.`;
        log.warn('note', { note });
      }
      started = true;
    });
    const { clean, error } = await worker.ended;
    if (!clean && (!started || stopping.signal.aborted)) throw error;
    if (stopping.signal.aborted) return;
    if (performance.now() - startedAt > LONGEST_WAIT) wait = FIRST_WAIT;
    lastError = messageOf(error);
    console.error(`mxfallback: ${lastError}; the gate is open, and a new worker starts in ${wait / 1000} s`);
    await sleep(wait, undefined, { signal: stopping.signal }).catch(() => {});
  }
}
