// The process that fuzzes one target. Each input goes to a file before it is tried, so that the parent has it
// if this process hangs or dies. The file holds the count of executions, the input's length and the input.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { resolve } from 'node:path';
import { Coverage } from './coverage.js';
import { Mutator } from './mutate.js';
import type { Targets } from './target.js';

export interface Order {
  module: string;
  name: string;
  seed: number;
  seconds: number;
  currentFile: string;
  /** Try only the input in this file. */
  replay?: string;
}

export type News =
  | { kind: 'finding'; signature: string; text: string; input: string; execution: number }
  | { kind: 'progress'; valid: number; corpus: number }
  | { kind: 'done' };

/** Reading the counters takes milliseconds, so it is done once for this many inputs. */
const BATCH = 256;
const MAX_CORPUS = 2000;
/** What is made from a refused input is mostly refused at the same place, so valid ones are chosen more. */
const VALID_WEIGHT = 8;
const MAX_KEPT_BYTES = 8192;
const MAX_FINDINGS = 10;

const order = JSON.parse(process.argv[2]!) as Order;
const coverage = new Coverage();
const { attempt, FOLDER } = await import('./target.js');
const target = ((await import(order.module)) as { targets: Targets }).targets[order.name]!;
const tell = (news: News): Promise<unknown> => new Promise((sent) => process.send!(news, sent));
const current = fs.openSync(order.currentFile, 'r+');
const head = Buffer.alloc(8);
const signatures = new Set<string>();
let [executions, valid] = [0, 0];

/** An input may name a file, as $INCLUDE does. `readText` looks before it reads, and finds none but ours. */
function hideOtherFiles(): void {
  const { statSync } = fs;
  const within = (path: string, options?: fs.StatSyncOptions): unknown =>
    statSync(resolve(path).startsWith(`${FOLDER}/`) ? path : `${FOLDER}/absent`, options);
  Object.assign(fs, { statSync: within });
  syncBuiltinESMExports();
}

async function execute(input: Buffer): Promise<void> {
  head.writeUInt32BE(++executions);
  head.writeUInt32BE(input.length, 4);
  fs.writevSync(current, [head, input], 0);
  try {
    if (await attempt(target, input)) valid++;
  } catch (error) {
    const text = (error instanceof Error && error.stack) || String(error);
    const signature = `${(error as Error | undefined)?.name} ${/\/(?:src|bench)\/[^\s)]+/.exec(text)?.[0]}`;
    if (signatures.has(signature) || signatures.size === MAX_FINDINGS) return;
    signatures.add(signature);
    await tell({ kind: 'finding', signature, text, input: input.toString('base64'), execution: executions });
  }
}

/** Halves the batch until it has the inputs that reach new code. */
async function keepNew(inputs: readonly Buffer[], corpus: Buffer[]): Promise<void> {
  const validBefore = valid;
  for (const input of inputs) await execute(input);
  if (!coverage.grew(inputs.length === 1)) return;
  if (inputs.length > 1) {
    await keepNew(inputs.slice(0, inputs.length >> 1), corpus);
    await keepNew(inputs.slice(inputs.length >> 1), corpus);
  } else if (inputs[0]!.length <= MAX_KEPT_BYTES && corpus.length < MAX_CORPUS) {
    corpus.push(...Array<Buffer>(valid > validBefore ? VALID_WEIGHT : 1).fill(inputs[0]!));
  }
}

async function search(): Promise<void> {
  const end = performance.now() + order.seconds * 1000;
  const corpus = target.samples.flatMap((sample) => Array<Buffer>(VALID_WEIGHT).fill(Buffer.from(sample)));
  const mutator = new Mutator(order.seed);
  coverage.grew(false);
  for (const sample of new Set(corpus)) await execute(sample);
  coverage.grew(true);
  // The words and numbers that a parser looks for stand in its source.
  for (const url of coverage.files) {
    const source = fs.readFileSync(new URL(url), 'utf8');
    for (const [, word] of source.matchAll(/['|(]([\w$-]{2,30})(?=['|)])/g)) mutator.learn(word!);
    for (const [number] of source.matchAll(/\b(0x[\da-f]+|\d+)\b/g)) mutator.learnByte(Number(number));
  }
  for (const sample of new Set(corpus))
    for (const [word] of sample.toString().matchAll(/[\w.:/@-]{2,40}/g)) mutator.learn(word);
  while (performance.now() < end) {
    await keepNew(
      Array.from({ length: BATCH }, () => mutator.next(corpus)),
      corpus,
    );
    await tell({ kind: 'progress', valid, corpus: new Set(corpus).size });
  }
}

hideOtherFiles();
await (order.replay ? execute(fs.readFileSync(order.replay)) : search());
await tell({ kind: 'done' });
process.exit(0);
