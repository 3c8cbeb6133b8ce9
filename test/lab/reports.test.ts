import assert from 'node:assert/strict';
import { describeLab } from './harness/index.js';

const RULES = `table inet test {
  chain in {
    type filter hook input priority 0;
    tcp dport 25 log prefix "reset primary" group 7 reject with tcp reset
  }
}`;

/** Each time that the collector goes to sleep, it gets no timer, and one SYN is sent. */
const SLEEPER = `
  import { connect } from 'node:net';
  import { ReportCollector } from './dist/gate/nftables/collector.js';
  const later = setTimeout;
  globalThis.setTimeout = (run, wait) =>
    wait < 500 ? later(run, wait) : void connect(25, '127.0.0.1').on('error', () => {});
  const giveUp = later(() => process.exit(1), 15_000);
  let woken = 0;
  function events(all) {
    console.log(all.map(({ kind, reason }) => kind + ' ' + reason).join());
    if (++woken === 3) setImmediate(() => (collector.close(), clearTimeout(giveUp)));
  }
  const collector = new ReportCollector(7, { events }, console, true);
  collector.start({});`;

describeLab("the kernel's reports", (lab) => {
  it('wake a gate process that has gone to sleep, each time', async () => {
    const host = await lab.host('mx', { packages: ['nftables'] });
    await host.run(['nft', '-f', '-'], { input: RULES });
    const { stdout, stderr } = await host.run([process.execPath, '--input-type=module', '--eval', SLEEPER]);
    assert.deepEqual([stdout, stderr], ['reset primary\n'.repeat(3), '']);
  });
});
