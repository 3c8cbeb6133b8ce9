// `npm run bench [-- NAME...]`: measures the speeds in docs/measurements.md. Exits with 1 if a target is missed.
import { benchmark } from '../lab-run.js';
import { botRows } from './bots.js';
import { dnsRows } from './dns.js';
import { memoryRows } from './memory.js';
import { authenticationRows, milterRows } from './milter.js';
import { askingRows, greylistRows, rateRows, sharedRows, spfRows, verdictRows } from './policy.js';
import { formatRow, HEAD, isMet, type Row } from './row.js';
import { scaleRows } from './scale.js';

const PARTS: Record<string, () => Promise<Row[]>> = {
  verdict: verdictRows,
  asking: askingRows,
  greylist: greylistRows,
  spf: spfRows,
  rate: rateRows,
  shared: sharedRows,
  milter: milterRows,
  authentication: authenticationRows,
  dns: dnsRows,
  bots: botRows,
  memory: memoryRows,
  scale: scaleRows,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!names.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`The parts are: ${Object.keys(PARTS).join(', ')}.`);
  process.exit(2);
}

await benchmark(async () => {
  let met = true;
  console.log(HEAD);
  for (const name of names) {
    for (const row of await PARTS[name]!()) {
      console.log(formatRow(row));
      met &&= isMet(row);
    }
  }
  return met;
});
