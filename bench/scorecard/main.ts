// `npm run scorecard`: prints the tables of docs/measurements.md. Exits with 1 if the default misses a target.
import { cpus, loadavg, release } from 'node:os';
import { Lab, labUnavailable } from '../../test/lab/harness/index.js';
import { tables, targets } from './report.js';
import { runScorecard } from './run.js';
import { SCALE } from './timers.js';

const reason = labUnavailable();
if (reason) {
  console.error(`The scorecard cannot run: ${reason}.`);
  process.exit(1);
}

console.error(`Running for about 3 minutes. Timers of a minute or more run ${SCALE} times faster.`);
const lab = new Lab();
try {
  const scores = await runScorecard(lab);
  const results = targets(scores);
  console.log(`${tables(scores)}\n\nTargets for the default:\n`);
  for (const { met, text } of results) console.log(`- ${met ? 'Met' : 'MISSED'}: ${text}`);
  const machine = `${cpus().length} cores (${cpus()[0]?.model}), load ${loadavg()[1]!.toFixed(1)}`;
  console.log(`\n${machine}, Linux ${release()}, Node ${process.versions.node}.`);
  if (process.argv.includes('--logs')) console.error(lab.logs(Infinity));
  process.exitCode = results.every(({ met }) => met) ? 0 : 1;
} catch (error) {
  console.error(lab.logs(), error);
  process.exitCode = 1;
}
await lab.close();
// Simulated senders whose mail was counted as lost may still be waiting to retry.
process.exit();
