// The lab's own promises: hosts are private, and nothing outlives the process that made them.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { describeLab, waitFor } from './index.js';

describeLab('the lab', (lab) => {
  it('keeps the files of a host from other hosts and from the machine', async () => {
    const [a, b] = await Promise.all([lab.host('a'), lab.host('b')]);
    for (const file of ['/usr', '/etc', '/var', '/run', '/dev'].map((top) => `${top}/mxfallback-lab-probe`)) {
      await a.sh(`echo private >${file}`);
      assert.equal(a.readFile(file), 'private\n');
      assert.equal(existsSync(b.path(file)), false, file);
      assert.equal(existsSync(file), false, file);
    }
  });

  it("has none of the machine's firewalls and mail software until it installs them", async () => {
    const host = await lab.host('bare');
    const script =
      'command -v nft iptables ip6tables-save postconf sendmail docker; ls -d /etc/postfix /etc/mail';
    const found = async () => (await host.run(['bash', '-c', script], { check: false })).stdout;
    assert.equal(await found(), '');
    await host.install('nftables');
    assert.equal(await found(), '/usr/sbin/nft\n');
  });

  it('refuses paths and addresses that are not its own', async () => {
    const host = await lab.host('c');
    assert.throws(() => host.path('/etc/../tmp/x'), /not private/);
    assert.throws(() => host.path('/var/run/x'), /symbolic link/);
    await assert.rejects(host.addAddresses(['10.0.0.1']), /not a lab address/);
  });

  it('ends the programs of a test process that is killed', async () => {
    const script = `
      const { Lab } = await import(${JSON.stringify(`${import.meta.dirname}/lab.ts`)});
      const host = await new Lab().host('orphan');
      console.log(String(await host.spawn(['sleep', '120']).pid));`;
    const child = spawn(process.execPath, ['--import=tsx', '--input-type=module', '-e', script], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    const program = `/proc/${Number(String(await once(child.stdout, 'data')))}`;
    const wasRunning = existsSync(program);

    child.kill('SIGKILL');

    assert.ok(wasRunning);
    await waitFor('the program to end', () => !existsSync(program));
  });
});
