// `npm run fuzz`: mutated inputs for every parser of ours. See "Fuzzing" in CONTRIBUTING.md.
import { randomInt } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { allTargets, type Listed, targetsIn } from './catalogue.js';
import { type Finding, supervise } from './supervise.js';

const FINDINGS = '.cache/fuzz';
/** A finding that ends the process is followed by a new one, with the next seed. */
const MAX_STARTS = 5;

const upTo = (most: number) => (text: string) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${most}.`);
};
const command = new Command('npm run fuzz --')
  .argument('[targets...]', 'default: all')
  .option('--seconds <n>', 'for each target', upTo(3600), 120)
  .option('--jobs <n>', 'targets at a time', upTo(64), 2)
  .option('--seed <n>', 'default: a random one', upTo(2 ** 31))
  .option('--replay <file>', 'try a saved input again')
  .option('--planted', 'check that the fuzzer finds faults that were planted for it')
  .option('--list', 'name the targets')
  .parse();
const { seconds, jobs, seed = randomInt(1, 2 ** 31), replay, planted, list } = command.opts();
const all = await (planted ? targetsIn('planted.ts') : allTargets());
const known = all.map(({ name }) => name);
const names = replay ? [basename(replay).split('.')[0]!] : command.args;
const unknown = names.find((name) => !known.includes(name));
if (unknown !== undefined) command.error(`There is no target "${unknown}". Choose from ${known.join(', ')}.`);

function save(name: string, { text, input, seed, execution }: Finding): void {
  const file = replay ?? join(FINDINGS, `${name}.${seed}.${execution}`);
  if (!replay) {
    mkdirSync(FINDINGS, { recursive: true });
    writeFileSync(file, input);
    writeFileSync(`${file}.txt`, `${text}\n`);
  }
  const lines = text.split('\n').slice(0, 4);
  const shown = lines.map((line) => `  ${line.slice(0, 160).replace(/\p{Cc}/gu, '?')}`);
  console.log([`FOUND in ${name}, ${input.length} bytes: ${file}`, ...shown].join('\n'));
}

/** True if the target gave what it should: nothing, or the fault that was planted in it. */
async function fuzz({ name, module, target }: Listed): Promise<boolean> {
  const end = performance.now() + seconds * 1000;
  const total = { executions: 0, valid: 0, corpus: 0, cpu: 0 };
  const found = new Set<string>();
  for (let start = 0, left = seconds; start < MAX_STARTS && left > 0; start++) {
    const outcome = await supervise(
      { module, name, seed: seed + start, seconds: left, replay },
      target.patience,
    );
    for (const key of ['executions', 'valid', 'cpu'] as const) total[key] += outcome[key];
    total.corpus = Math.max(total.corpus, outcome.corpus);
    for (const finding of outcome.findings) {
      save(name, finding);
      found.add(finding.signature.split(' ')[0]!);
    }
    if (outcome.finished || replay || planted) break;
    left = (end - performance.now()) / 1000;
  }
  const { executions, valid, corpus, cpu } = total;
  const figures = `${executions} executions in ${cpu.toFixed(0)} s of CPU, ${valid} valid, ${corpus} kept`;
  console.log(`${name}: ${replay ? 'replayed' : figures}; found ${[...found].join(', ') || 'nothing'}`);
  return planted ? found.has(name.replace('planted-', '')) : found.size === 0;
}

if (list) console.log(known.join('\n'));
else {
  if (!replay) console.log(`Seed ${seed}, ${seconds} s for each target.`);
  const waiting = names.length > 0 ? names.map((name) => all[known.indexOf(name)]!) : all;
  const work = async (): Promise<void> => {
    for (let next; (next = waiting.shift());) if (!(await fuzz(next))) process.exitCode = 1;
  };
  await Promise.all(Array.from({ length: jobs }, work));
}
