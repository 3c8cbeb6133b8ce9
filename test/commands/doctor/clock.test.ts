import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { checkClock, clockMatters } from '../../../src/commands/doctor/clock.js';
import { pool, testConfig } from '../../fixtures.js';

async function notes(config, synchronised, nodes = []) {
  const site = { config, sidecar: async () => ({ kind: 'running', status: { nodes } }) };
  const found = [];
  for await (const note of checkClock(site, async () => synchronised))
    found.push(note.code ? `${note.severity} ${note.code}` : 'skipped');
  return found;
}

describe('the clock check', () => {
  const rotating = (changes?) => testConfig({ mx: pool(4), rotation: {}, ...changes });

  it('applies only where machines must agree', () => {
    const configs = [testConfig(), rotating({ publish: { command: 'true' } }), rotating()];
    assert.deepEqual(configs.map(clockMatters), [false, false, true]);
  });

  it("goes by the kernel's word when it can measure nothing", async () => {
    assert.deepEqual(await notes(rotating(), false), ['warning clock-unsynchronised']);
    assert.deepEqual(await notes(rotating(), true), []);
  });

  it('calls drift from another node an error only past the tolerance', async () => {
    const server = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const config = rotating({ store: `redis://127.0.0.1:${server.address().port}` });
    const nodes = [0.4, -5, 31].map((drift_seconds) => ({ host: 'b', drift_seconds }));
    const found = await notes(config, false, [...nodes, { silent: true, drift_seconds: 99 }]);
    server.close();
    assert.deepEqual(found, ['warning clock-drift', 'error clock-drift', 'skipped']);
  });
});
