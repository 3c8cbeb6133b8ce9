// How long 100,000 access rules take to load, and what a decision costs with them as against 100.
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseAddress } from '../src/base/net/address.js';
import { decider, type Question } from '../src/smtp/stages/access/decide.js';
import { loadRules } from '../src/smtp/stages/access/load.js';

const SIZES = [100, 100_000];
const QUESTIONS = 20_000;
const ROUNDS = 15;

/** Scatters the rules, so that neither the file nor the questions are in the order of an index. */
const scatter = (n: number): number => Math.imul(n + 1, 0x9e3779b1) >>> 0;
const v4 = (n: number): string => [24, 16, 8, 0].map((shift) => (scatter(n) >>> shift) & 255).join('.');
const v6 = (n: number): string =>
  `2001:db8:${(scatter(n) >>> 16).toString(16)}:${(scatter(n) & 0xffff).toString(16)}::1`;
const domain = (n: number): string => `d${scatter(n).toString(36)}.test`;

/** Each kind of rule, and the part of a session that matches it. */
const KINDS: ((n: number) => [string, Record<string, string>])[] = [
  (n) => [v4(n), { client: v4(n) }],
  (n) => [`${v4(n)}/24`, { client: v4(n) }],
  (n) => [`${v6(n)}/64`, { client: v6(n) }],
  (n) => [`mx.${domain(n)}`, { name: `mx.${domain(n)}` }],
  (n) => [`*.${domain(n)}`, { name: `mx.${domain(n)}` }],
  (n) => [`sender user@${domain(n)}`, { sender: `user@${domain(n)}` }],
  (n) => [`sender *@${domain(n)}`, { sender: `user@${domain(n)}` }],
];
const kind = (n: number) => KINDS[n % KINDS.length]!(n);

/** Every other question matches a rule, from anywhere in the file. */
function question(n: number, size: number): Question {
  const other = 1_000_000 + n;
  const { client, name, sender } = {
    ...{ client: v4(other), name: `mx.${domain(other)}`, sender: `user@${domain(other)}` },
    ...(n % 2 === 0 ? kind(scatter(n) % size)[1] : {}),
  };
  return { peer: { client: parseAddress(client), name }, helo: name, sender, recipient: 'a@example.test' };
}

const folder = mkdtempSync(join(tmpdir(), 'mxfallback-'));
const runs = SIZES.map((size) => {
  const rules = join(folder, `${size}.rules`);
  const lines = Array.from({ length: size }, (_, n) => `${n % 10 ? 'refuse' : 'accept'} ${kind(n)[0]}`);
  writeFileSync(rules, lines.join('\n'));
  const started = performance.now();
  const decide = decider(loadRules({ rules }), ['example.test']);
  const load = performance.now() - started;
  const questions = Array.from({ length: QUESTIONS }, (_, n) => question(n, size));
  return { size, load, decide, questions, times: [] as number[], matched: 0 };
});
rmSync(folder, { recursive: true });

// The sizes take turns, so that other load on the machine falls on both.
for (let round = 0; round < ROUNDS; round++) {
  for (const run of runs) {
    const started = performance.now();
    run.matched = run.questions.filter(run.decide).length;
    run.times.push(((performance.now() - started) * 1000) / QUESTIONS);
  }
}

const costs = runs.map(({ times }) => times.toSorted((a, b) => a - b)[ROUNDS >> 1]!);
runs.forEach(({ size, load, matched }, index) => {
  const decision = `${costs[index]!.toFixed(1)} µs a decision, ${matched} of ${QUESTIONS} matched`;
  console.log(`${size} rules: loaded in ${load.toFixed(0)} ms; ${decision}`);
});
console.log(`ratio: ${(costs[1]! / costs[0]!).toFixed(2)}`);
