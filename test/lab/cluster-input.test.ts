// What a node makes of messages and keys in Redis that no node would have written.
import assert from 'node:assert/strict';
import { describeLab, startSidecar, waitFor } from './harness/index.js';
import { startRedis } from './harness/redis.js';

const PASSWORD = 'lab-password';
const FILE = '/etc/mxfallback/state/overrides.json';
const STORED = [
  { block: '0.0.0.0/0', side: 'deny', at: 1e300 },
  { block: '203.0.113.9/24', side: 'deny', at: 1e300 },
];
const KEYS = ['future', 'null', 'text', 'list'];

/** Reads each key, writes it, and takes from its counter. */
const WORK = `
import { SharedStore } from './dist/daemon/cluster/index.js';
import { loadConfig } from './dist/index.js';
import { MemoryCounters } from './dist/base/store/counters.js';
import { DiskStore } from './dist/base/store/disk.js';
const log = { debug() {}, info() {}, warn: console.error, error: console.error };
const disk = new DiskStore('/var/tmp/work', () => 100, log);
await disk.open();
const { store } = loadConfig('/etc/mxfallback/mxfallback.toml');
const shared = new SharedStore(store, '/var/tmp/work', disk, new MemoryCounters({ elapsed: Date.now }), log);
await shared.start();
const [table, found] = [shared.table('greylist'), { listed: [] }];
for await (const batch of table.entries()) found.listed.push(...batch);
for (const key of ${JSON.stringify(KEYS)}) {
  const absent = (await table.get(key)) === undefined;
  await table.set(key, 7, 600_000);
  const take = () => shared.counters.take(key, 1, 600_000);
  found[key] = [absent, await take(), await take()];
}
console.log(JSON.stringify(found));
shared.close();
await disk.close();`;

describeLab('bad input from Redis', (lab) => {
  let host, node;
  const redis = async (...words) =>
    (await host.run(['redis-cli', '--no-auth-warning', '-a', PASSWORD, ...words])).stdout.trim();
  const listed = () =>
    JSON.parse(host.readFile(FILE)).orders.flatMap(({ block, side }) => (side === 'none' ? [] : block));

  before(async () => {
    host = await lab.host('node', { addresses: ['192.0.2.21', '192.0.2.22'] });
    await startRedis(host, PASSWORD);
    host.writeFile(FILE, JSON.stringify({ format: 1, orders: STORED }));
    node = await startSidecar(host, {
      domains: ['example.test'],
      mode: 'enforce',
      state_dir: 'state',
      mx: [1, 2].map((n) => ({ name: `mx${n}.example.test`, addresses: [`192.0.2.2${n}`] })),
      gate: { backend: 'smtp' },
      policy: { listen: '127.0.0.1:10031' },
      allowlist: { providers: [] },
      store: `redis://:${PASSWORD}@127.0.0.1`,
    });
  });

  it('does not apply a stored block that is too wide, and forgets one of any width or date', async () => {
    assert.match(node.log, /wider than \/8, and is ignored/);
    assert.doesNotMatch((await node.cli(['forget', '198.51.100.7'])).stdout, /denylist/);
    assert.match((await node.cli(['forget', '203.0.113.7'])).stdout, /denylist/);
    for (const block of ['0.0.0.0/0', '203.0.113.0/24'])
      assert.match((await node.cli(['forget', block])).stdout, /is no longer denied/);
    assert.deepEqual(listed(), []);
  });

  it('takes only the overrides that a command could have given', async () => {
    const at = Date.now() + 60_000;
    const orders = [...STORED, { ...STORED[0], at }, { block: '198.18.1.7/24', side: 'deny', at }];
    await redis('publish', 'mxfallback:1:0', JSON.stringify({ from: 'x', body: { kind: 'orders', orders } }));
    await node.waitForLog(/ignored an allow or deny from Redis/);
    await waitFor('the good override', () => listed().includes('198.18.1.0/24'));
    assert.deepEqual(listed(), ['198.18.1.0/24']);
  });

  it('replaces records and counters that are damaged, or would never end', async () => {
    const [record, counter] = ['greylist', 'rate'].map((name) => (key) => `mxfallback:1:${name}:${key}`);
    const records = { future: '253402300800000 1', null: `${Date.now() + 86_400_000} null`, text: 'x' };
    const counts = { future: '5', null: '-1000', text: 'x' };
    const pairs = (name, values) => Object.entries(values).flatMap(([key, value]) => [name(key), value]);
    await redis('mset', ...pairs(record, records), ...pairs(counter, counts));
    for (const name of [record, counter]) await redis('rpush', name('list'), 'x');
    const { stdout, stderr } = await host.run([process.execPath, '--input-type=module'], { input: WORK });
    const fresh = [true, true, false];
    const expected = { listed: [], future: [true, false, false], null: fresh, text: fresh, list: fresh };
    assert.deepEqual([JSON.parse(stdout), stderr], [expected, '']);
    assert.match(await redis('mget', ...KEYS.map(record)), /^(\d{13} 7\n?){4}$/);
    const left = Number(await redis('pttl', counter('future')));
    assert.ok(left > 0 && left <= 600_000, `${left} ms`);
  });
});
