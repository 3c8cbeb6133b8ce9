// What the benchmarks share: a lab that is closed afterwards, agents, and a line about the machine.
import { chmodSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { cpus, release, tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Host, Lab, labUnavailable, type LabProcess } from '../test/lab/harness/index.js';

/** `run` resolves to whether its targets were met. */
export async function benchmark(run: () => Promise<boolean>): Promise<never> {
  const reason = labUnavailable();
  if (reason) {
    console.error(`This cannot run: ${reason}.`);
    process.exit(1);
  }
  const met = await run();
  console.log(
    `\n${cpus().length} cores (${cpus()[0]?.model}), Linux ${release()}, Node ${process.versions.node}.`,
  );
  process.exit(met ? 0 : 1);
}

/** `disk` is a directory on the real disk. A lab host's own files are in memory. */
export async function inLab<T>(work: (lab: Lab, disk: string) => Promise<T>): Promise<T> {
  const [lab, disk] = [new Lab(), mkdtempSync(join(tmpdir(), 'mxfallback-'))];
  chmodSync(disk, 0o755);
  try {
    return await work(lab, disk);
  } catch (error) {
    console.error(lab.logs(20));
    throw error;
  } finally {
    await lab.close();
    rmSync(disk, { recursive: true });
  }
}

const agentCommand = (name: string, options: object): string[] => [
  process.execPath,
  '--import=tsx',
  join(import.meta.dirname, 'agents', `${name}.ts`),
  JSON.stringify(options),
];

/** Runs one of bench/agents on a host to its end, and returns the JSON that it printed. */
export async function runAgent<T>(host: Host, name: string, options: object): Promise<T> {
  const { stdout } = await host.run(agentCommand(name, options), { timeoutMs: 900_000 });
  return JSON.parse(stdout) as T;
}

/** Starts one that keeps running. */
export async function startAgent(host: Host, name: string, options: object): Promise<LabProcess> {
  const agent = host.spawn(agentCommand(name, options), { name });
  await agent.waitForLog(/^ready/m, { timeoutMs: 120_000 });
  return agent;
}

/** The process and its children: with `user`, the sidecar is two. */
export function withChildren(pid: number): number[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8');
  return [pid, ...children.split(' ').filter(Boolean).map(Number)];
}

const sum = (values: readonly number[]): number => values.reduce((total, each) => total + each, 0);

/**
 * With its children's, by PSS, which counts a page that they share once. `Pss` includes the pages of mapped
 * files, and `Pss_Anon` does not.
 */
export function residentMegabytes(pid: number, kind: 'Pss' | 'Pss_Anon' = 'Pss'): number {
  const kilobytes = (each: number): number =>
    Number(RegExp(`^${kind}:\\s+(\\d+)`, 'm').exec(readFileSync(`/proc/${each}/smaps_rollup`, 'utf8'))![1]);
  return sum(withChildren(pid).map(kilobytes)) / 1024;
}

/** Of all its threads, and its children's. */
export function cpuSeconds(pid: number): number {
  const threads = withChildren(pid).flatMap((each) =>
    readdirSync(`/proc/${each}/task`).map((id) => `/proc/${each}/task/${id}`),
  );
  return sum(threads.map((thread) => parseInt(readFileSync(`${thread}/schedstat`, 'utf8')))) / 1e9;
}

export const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1]!;

/** Prints each target with what was measured. True if all were met. */
export function report(targets: readonly [met: boolean, text: string][]): boolean {
  for (const [met, text] of targets) console.log(`${met ? 'Met' : 'MISSED'}: ${text}`);
  return targets.every(([met]) => met);
}
