// Runs one target in a process of its own, and ends that if an input takes too much CPU time or memory.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from '../../test/fixtures.js';
import { cpuSeconds, residentMegabytes } from '../lab-run.js';
import type { News, Order } from './search.js';

/** CPU seconds for one input. The clock would blame a parser for a busy machine. */
const PATIENCE = 1;
const HEAP_MEGABYTES = 512;
const MEGABYTES = 768;
const LOOK_MS = 200;
/** The bound by the clock, for a process that waits for ever and uses no CPU. */
const GRACE_SECONDS = 180;

export interface Finding {
  signature: string;
  text: string;
  input: Buffer;
  seed: number;
  execution: number;
}

export interface Outcome {
  executions: number;
  valid: number;
  corpus: number;
  cpu: number;
  findings: Finding[];
  /** False if a finding ended the process early. */
  finished: boolean;
}

export async function supervise(order: Omit<Order, 'currentFile'>, patience = PATIENCE): Promise<Outcome> {
  const folder = scratch();
  const currentFile = join(folder, 'current');
  writeFileSync(currentFile, Buffer.alloc(8));
  const child = fork(join(import.meta.dirname, 'search.ts'), [JSON.stringify({ ...order, currentFile })], {
    execArgv: ['--import=tsx', `--max-old-space-size=${HEAP_MEGABYTES}`],
    // Its files are then removed even if it is killed.
    env: { ...process.env, FUZZ_FOLDER: folder },
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  const outcome: Outcome = { executions: 0, valid: 0, corpus: 0, cpu: 0, findings: [], finished: false };
  const { seed } = order;
  let stderr = '';
  child.stderr!.on('data', (chunk) => (stderr = (stderr + chunk).slice(0, 4000)));
  child.on('message', (news: News) => {
    if (news.kind === 'finding')
      outcome.findings.push({ ...news, seed, input: Buffer.from(news.input, 'base64') });
    else if (news.kind === 'progress') [outcome.valid, outcome.corpus] = [news.valid, news.corpus];
    else outcome.finished = true;
  });

  const deadline = performance.now() + (order.seconds + GRACE_SECONDS) * 1000;
  let since = { execution: 0, cpu: 0 };
  function excess(): string | undefined {
    const execution = readFileSync(currentFile).readUInt32BE(0);
    outcome.cpu = cpuSeconds(child.pid!);
    if (execution === 0 || execution !== since.execution) since = { execution, cpu: outcome.cpu };
    if (outcome.cpu - since.cpu > patience) return `hang: one input took over ${patience} s of CPU`;
    if (residentMegabytes(child.pid!) > MEGABYTES) return `memory: the process passed ${MEGABYTES} MB`;
    return performance.now() > deadline ? `stall: it was ${GRACE_SECONDS} s late` : undefined;
  }
  let cause: string | undefined;
  const watch = setInterval(() => {
    try {
      if ((cause ??= excess())) child.kill('SIGKILL');
    } catch {
      // The process, or a thread of it, ended while /proc was read.
    }
  }, LOOK_MS);
  const [code, signal] = await once(child, 'close');
  clearInterval(watch);

  const last = readFileSync(currentFile);
  rmSync(folder, { recursive: true });
  outcome.executions = last.readUInt32BE(0);
  if (outcome.finished) return outcome;
  const text =
    cause ?? `${/out of memory/.test(stderr) ? 'memory' : 'crash'}: ended with ${signal ?? code}\n${stderr}`;
  const input = last.subarray(8, 8 + last.readUInt32BE(4));
  outcome.findings.push({ signature: text.split(':')[0]!, text, input, seed, execution: outcome.executions });
  return outcome;
}
