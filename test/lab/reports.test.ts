import assert from 'node:assert/strict';
import { describeLab } from './harness/index.js';

const RULES = `table inet test {
  chain in {
    type filter hook input priority 0;
    tcp dport 25 log prefix "reset primary" group 7 reject with tcp reset
  }
}`;

/** A program that prints the first three batches of reports. `setUp` says when the SYNs are sent. */
const collecting = (setUp) => `
  import { connect } from 'node:net';
  import { ReportCollector } from './dist/gate/nftables/collector.js';
  import { ReportReader } from './dist/gate/nftables/reports.js';
  const later = setTimeout;
  let [sent, woken] = [0, 0];
  function knock() {
    sent++;
    connect(25, '127.0.0.1').on('error', () => {});
  }
  const knockOnce = () => sent === woken && sent < 3 && knock();
  ${setUp}
  const giveUp = later(() => process.exit(1), 15_000);
  function events(all) {
    console.log(all.map(({ kind, reason }) => kind + ' ' + reason).join());
    if (++woken === 3) setImmediate(() => (collector.close(), clearTimeout(giveUp)));
  }
  const collector = new ReportCollector(7, { events }, console, true);
  collector.start({});`;

describeLab("the kernel's reports", (lab) => {
  let host;

  before(async () => {
    host = await lab.host('mx', { packages: ['nftables'] });
    await host.run(['nft', '-f', '-'], { input: RULES });
  });

  /** Returns the warnings. */
  async function collectsThree(setUp) {
    const program = collecting(setUp);
    const { stdout, stderr } = await host.run([process.execPath, '--input-type=module', '--eval', program]);
    assert.equal(stdout, 'reset primary\n'.repeat(3));
    return stderr;
  }

  it('wake a gate process that has gone to sleep, each time', async () => {
    const sleepsForGood = 'globalThis.setTimeout = (run, wait) => (wait < 500 ? later(run, wait) : knock());';
    assert.equal(await collectsThree(sleepsForGood), '');
  });

  it('are still read if the signal never comes', async () => {
    const unsignalled = `
      ReportReader.prototype.setSignalling = () => {};
      globalThis.setTimeout = (run, wait) => {
        if (wait === 500) knockOnce();
        return later(run, wait);
      };`;
    assert.equal(await collectsThree(unsignalled), '');
  });

  it('are asked for at the short pause, with one warning, if the kernel refuses to signal', async () => {
    const refused = `
      let asked = false;
      ReportReader.prototype.setSignalling = () => {
        asked = true;
        throw new Error('not permitted');
      };
      globalThis.setTimeout = (run, wait) => {
        if (asked) knockOnce();
        return wait === 50 && later(run, wait);
      };`;
    assert.match(await collectsThree(refused), /^cannot be woken by gate reports.*not permitted.*\n$/);
  });
});
