// `npm run flood -- [SCENARIO...] [SYNS_A_SECOND]`: bounded floods of forged SYNs at every MX address, inside
// the lab, while simulated bots and real MTAs send.
import { benchmark, inLab } from '../lab-run.js';
import { runFlood } from './run.js';
import { FULL_RATE, scenariosAt } from './scenarios.js';
import { buildScene } from './scene.js';

/** Below the lower one, the bots would fill the shrunken tables themselves. */
const RATES = { least: 1000, most: 1_000_000 };

const words = process.argv.slice(2);
const rate = Number(words.find((word) => /^\d+$/.test(word)) ?? FULL_RATE);
const scenarios = scenariosAt(rate);
const [all, named] = [Object.keys(scenarios), words.filter((word) => !/^\d+$/.test(word))];
if (named.some((name) => !all.includes(name)) || rate < RATES.least || rate > RATES.most) {
  console.error(
    `Name any of ${all.join(', ')}, and a rate from ${RATES.least} to ${RATES.most} SYNs a second.`,
  );
  process.exit(2);
}

await benchmark(async () => {
  let met = true;
  for (const name of named.length > 0 ? named : all) {
    const scenario = scenarios[name]!;
    console.log(`\n${name}: ${scenario.about}, with ${JSON.stringify(scenario.gate)}`);
    met =
      (await inLab(async (lab, disk) => runFlood(await buildScene(lab, disk, scenario), scenario))) && met;
  }
  return met;
});
