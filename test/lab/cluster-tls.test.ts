// Redis with TLS as it comes, and a user who has the manual's ACL and no more.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describeLab, Sidecar, startSidecar, waitFor } from './harness/index.js';
import { startTlsRedis } from './harness/redis.js';

const ACL = /^user mxfallback (.*)$/m.exec(readFileSync('docs/machines.md', 'utf8'))[1].split(' ');
const file = (name) => `/etc/tls/${name}`;
const TLS = { certificate: file('client.crt'), key: file('client.key'), ca: file('ca.crt') };

/** Uses the tables and counters in each way that stages and commands do. */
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
const [table, { counters }] = [shared.table('greylist'), shared];
for (const key of ['kept', 'gone']) await table.set(key, 7, 60_000);
await shared.push();
await table.delete('gone');
const entries = [];
for await (const batch of table.entries()) entries.push(...batch);
const take = () => counters.take('key', 1, 60_000);
const taken = [await take(), await take()];
counters.giveBack('key');
taken.push(await take());
console.log(JSON.stringify([await table.get('kept'), [...new Map(entries).keys()], taken, await counters.forget('key')]));
shared.close();
await disk.close();`;

describeLab('Redis with TLS and an ACL', (lab) => {
  let host, admin, node;
  const config = (store_tls, at = 'redis.test') => ({
    domains: ['example.test'],
    mx: [1, 2].map((n) => ({ name: `mx${n}.example.test`, addresses: [`192.0.2.2${n}`] })),
    gate: { backend: 'none' },
    allowlist: { providers: [] },
    store: `rediss://mxfallback:PASSWORD@${at}:6379/3`,
    store_tls,
  });
  const problems = async () => JSON.parse((await node.cli(['status', '--json'])).stdout).problems.join();

  before(async () => {
    host = await lab.host('node', { addresses: ['192.0.2.5', '2001:db8::5'] });
    host.writeFile('/etc/hosts', '127.0.0.1 localhost\n192.0.2.5 redis.test\n');
    ({ admin } = await startTlsRedis(host));
    assert.equal(await admin('acl', 'setuser', 'mxfallback', ...ACL), 'OK\n');
  });
  afterEach(async () => {
    await node?.stop();
    node = undefined;
  });

  it('needs each command of the ACL, and no other', async () => {
    node = await startSidecar(host, config(TLS));
    assert.match(node.log, /connected to Redis/);
    const { stdout, stderr } = await host.run([process.execPath, '--input-type=module'], { input: WORK });
    assert.deepEqual([JSON.parse(stdout), stderr], [[7, ['kept'], [true, false, true], true], '']);
    assert.equal((await admin('acl', 'log')).trim(), '');
    const used = await admin('info', 'commandstats');
    const unused = ACL.filter((rule) => rule.startsWith('+') && !used.includes(`cmdstat_${rule.slice(1)}:`));
    // Only doctor asks for the time.
    assert.deepEqual(unused, ['+time']);
  });

  for (const at of ['192.0.2.5', '[2001:db8::5]'])
    it(`connects to ${at} under server_name, with the certificate and its key in one file`, async () => {
      host.writeFile(file('both.pem'), host.readFile(TLS.key) + host.readFile(TLS.certificate));
      const tls = { certificate: file('both.pem'), ca: TLS.ca, server_name: 'redis.test' };
      node = await startSidecar(host, config(tls, at));
      assert.match(node.log, /connected to Redis/);
    });

  for (const [what, tls, at, advice] of [
    ['a client certificate', { ca: TLS.ca }, undefined, /Set store_tls\.certificate/],
    ['the CA', { ...TLS, ca: undefined }, undefined, /in store_tls\.ca/],
    ["the certificate's name", TLS, '192.0.2.5', /in store_tls\.server_name/],
  ])
    it(`starts alone, and names the key to set, without ${what}`, async () => {
      node = await startSidecar(host, config(tls, at));
      assert.doesNotMatch(node.log, /connected to Redis/);
      assert.match(node.log, advice);
    });

  it('takes a renewed certificate without a restart', async () => {
    const copy = (name) => host.sh(`cd /etc/tls; cat ${name}.key ${name}.crt >new; mv new own.pem`);
    await copy('stranger');
    node = await startSidecar(host, config({ certificate: file('own.pem'), ca: TLS.ca }));
    assert.match(node.log, /Redis does not trust store_tls\.certificate/);
    await host.sh('rm /etc/tls/own.pem');
    await waitFor('the missing file to show', async () => /own\.pem: cannot be read/.test(await problems()));
    await copy('client');
    await node.waitForLog(/connected to Redis/);
  });

  it('has check-config name a file that cannot be used', async () => {
    for (const [changes, problem] of [
      [{ key: file('stranger.key') }, /stranger\.key: is not the key of .*client\.crt/],
      [{ key: undefined }, /client\.crt: store_tls\.key must name a private key/],
      [{ ca: TLS.key }, /client\.key: store_tls\.ca must name a certificate/],
    ]) {
      const { code, stderr } = await new Sidecar(host, config({ ...TLS, ...changes })).cli(['check-config']);
      assert.equal(code, 2);
      assert.match(stderr, problem);
    }
  });
});
