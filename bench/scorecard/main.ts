// `npm run scorecard`: prints the tables of docs/measurements.md. Exits with 1 if a target is missed.
// For a part: npm run scorecard -- --columns 'postgrey|six' --rows 'exim|conforms' --dns 'no name|neither'
import { cpus, loadavg, release } from 'node:os';
import { Lab, labUnavailable } from '../../test/lab/harness/index.js';
import { type Plan, readPlan } from './plan.js';
import { ASSUMPTIONS, tables } from './report.js';
import { runScorecard } from './run.js';
import { buildScene } from './scene.js';
import { targets } from './targets.js';
import { SCALE } from './timers.js';

let plan: Plan;
try {
  plan = readPlan(process.argv.slice(2));
  const reason = labUnavailable();
  if (reason) throw new Error(reason);
} catch (error) {
  console.error(`The scorecard cannot run: ${(error as Error).message}.`);
  process.exit(1);
}

const lab = new Lab();
try {
  console.error('Building the lab.');
  const scene = await buildScene(lab, plan);
  console.error(`Running for up to 6 minutes. Timers of a minute or more run ${SCALE} times faster.`);
  const scores = await runScorecard(scene);
  const results = targets(scores);
  console.log(
    `${tables(scores)}\n\n${ASSUMPTIONS}\n\nTargets${plan.allRows ? '' : ', for these rows only'}:\n`,
  );
  for (const { met, text } of results) {
    console.log(`- ${met === undefined ? 'Not checked' : met ? 'Met' : 'MISSED'}: ${text}`);
  }
  const machine = `${cpus().length} cores (${cpus()[0]?.model}), load ${loadavg()[1]!.toFixed(1)}`;
  console.log(`\n${machine}, Linux ${release()}, Node ${process.versions.node}.`);
  if (plan.logs) console.error(lab.logs(Infinity));
  process.exitCode = results.some(({ met }) => met === false) ? 1 : 0;
} catch (error) {
  console.error(lab.logs());
  console.error(error);
  process.exitCode = 1;
}
await lab.close();
// Simulated senders whose mail was counted as lost may still be waiting to retry.
process.exit();
