// The same seeded sequence of connections, put to the kernel and to the smtp backend.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { modelGate, PLACES } from '../gate/model.js';
import { pool, SEED, settings } from '../fixtures.js';
import { describeLab } from './harness/index.js';

const NETWORKS = ['198.18.1.', '198.18.2.', '198.18.3.', '2001:db8:1::', '2001:db8:2::'];
const SENDERS = NETWORKS.flatMap((network) => [1, 2, 3, 4].map((host) => `${network}${host}`));
// No lifetime ends near a step: notes last one round, waits one, traps two, and rounds are 3 s apart.
const ROUND_MS = 3000;
const GATE = { first_syn: 'reset', hold: '1500ms', rescue_after: '1500ms', trap: '4500ms' };
const SETUPS = {
  default: {},
  thesis: { preset: 'thesis' },
  observe: { mode: 'observe' },
  'small sets': {
    gate: {
      capacity: 7,
      primary_capacity: 7,
      known_capacity: 100,
      hold: '1h',
      trap: '1h',
      rescue_after: '1h',
    },
  },
};
const step = fc.tuple(
  fc.constantFrom(...SENDERS),
  fc.constantFrom(...PLACES, 'primary', 'primary', 'secondary'),
);
const ROUNDS = fc.sample(fc.array(step, { minLength: 30, maxLength: 30 }), {
  ...SEED,
  numRuns: 4,
  unbiased: true,
});

describeLab('the two backends', (lab) => {
  const results = {};

  before(async () => {
    await Promise.all(
      Object.entries(SETUPS).map(async ([name, setup], index) => {
        const changes = {
          mx: pool(9, true),
          rotation: { groups: 3 },
          ...setup,
          gate: { ...GATE, ...setup.gate },
        };
        const host = await lab.host(`gate${index}`, { packages: ['nftables'] });
        const plan = { settings: settings(changes), senders: SENDERS, rounds: ROUNDS, roundMs: ROUND_MS };
        await sleep(index * 700);
        const driver = [process.execPath, '--import=tsx', 'test/lab/backends-driver.ts'];
        const { stdout } = await host.run(driver, { input: JSON.stringify(plan) });
        const { visit, clock } = await modelGate(changes);
        const model = ROUNDS.flatMap((round) => {
          clock.pass(ROUND_MS);
          return round.map(([from, place]) => `${from} ${place} ${visit(from, place)}`);
        });
        results[name] = { kernel: JSON.parse(stdout), model };
      }),
    );
  });

  for (const name of Object.keys(SETUPS)) {
    it(`agree on ${ROUNDS.flat().length} connections: ${name}`, () => {
      assert.deepEqual(results[name].kernel, results[name].model);
    });
  }

  it('were led to every outcome of the method', () => {
    const seen = Object.values(results).flatMap(({ kernel }) => kernel.map((line) => line.split(' ')[2]));
    const failures = ['secondary-first', 'tertiary', 'stale-mx', 'trapped'].flatMap((each) => [
      each,
      `-${each}`,
    ]);
    const missing = ['-primary', 'fallback', 'known', 'retry', 'overflow', ...failures].filter(
      (each) => !seen.includes(each),
    );
    assert.deepEqual(missing, []);
  });
});
