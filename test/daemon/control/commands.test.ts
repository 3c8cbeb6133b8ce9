import assert from 'node:assert/strict';
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { keepOpen } from '../../../src/daemon/overrides.js';
import { ask } from '../../../src/daemon/control/socket.js';
import { pool, scratch, settings } from '../../fixtures.js';
import { until } from '../../protocols/socket/client.js';

async function serve(changes) {
  const folder = scratch();
  const [file, policy] = [join(folder, 'site.toml'), join(folder, 'policy')];
  const resolver = { servers: ['127.0.0.1:9'], timeout: '100ms' };
  writeFileSync(file, stringify(settings({ policy: { listen: `unix:${policy}` }, resolver, ...changes })));
  const child = spawn(process.execPath, ['dist/cli.js', 'serve', '-c', file]);
  const exited = once(child, 'exit');
  let [log, port] = ['', 40_000];
  child.stdout.on('data', (chunk) => (log += chunk));
  await until(() => log.includes('ready'));
  return {
    folder,
    child,
    logged: (text) => until(() => log.includes(text)),
    cli: (...args) => spawnSync(process.execPath, ['dist/cli.js', ...args, '-c', file], { encoding: 'utf8' }),
    async rcpt(helo = 'a.test') {
      const client = connect(policy).end(
        'request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=198.51.100.7\nserver_port=25\n' +
          `client_port=${++port}\n` +
          `server_address=192.0.2.10\nhelo_name=${helo}\nsender=a@sender.test\nrecipient=b@example.test\n\n`,
      );
      return String(await once(client, 'data'));
    },
    stop() {
      child.kill('SIGCONT');
      child.kill();
      return exited;
    },
  };
}

describe('the commands', function () {
  this.timeout(60_000);
  let site;

  describe('with a state directory too long for a socket', () => {
    const state_dir = 'long'.repeat(40);
    const socket = () => join(site.folder, state_dir, 'control.sock');
    before(async function () {
      if (process.platform !== 'linux') this.skip();
      site = await serve({ state_dir });
    });
    after(() => site?.stop());

    it("reach the sidecar through a socket that is only its owner's", () => {
      assert.match(site.cli('status').stdout, /^enforce on smtp/);
      assert.equal(statSync(socket()).mode & 0o777, 0o600);
    });

    it("keep a sender's control characters out of JSON", async () => {
      const helo = 'a\u202e\u009b2J';
      await site.rcpt(helo);
      const { stdout } = site.cli('explain', '198.51.100.7', '--json');
      assert.equal(JSON.parse(stdout).history.at(-1).helo, helo);
      assert.match(stdout, /^[ -~]*\n$/);
    });

    it('say what still holds after allow, deny and forget', async () => {
      const place = { state_dir: join(site.folder, state_dir) };
      const said = async (command, target?) => (await ask(place, { command, target })).done.join('\n');
      await said('deny', '2001:db8:1::/48');
      await said('deny', '203.0.113.128/25');
      assert.match(await said('allow', '203.0.113.0/24'), /Still denied .*: 203.0.113.128\/25\.$/);
      assert.match(await said('forget', '203.0.113.200'), /still on the denylist/);
      await said('open');
      assert.match(await said('deny', '203.0.113.9'), /once the gate is shut\.$/);
      await said('close');
    });

    it('do not call a hung sidecar stopped', () => {
      site.child.kill('SIGSTOP');
      const { stdout } = site.cli('close');
      site.child.kill('SIGCONT');
      assert.match(stdout, /does not answer/);
    });

    it('leave no socket behind', async () => {
      await site.stop();
      assert.equal(existsSync(socket()), false);
      assert.match(site.cli('status').stderr, /is not running/);
    });
  });

  it('open and close a running sidecar that has no socket, and say why it has none', async () => {
    site = await serve({ control_socket: 'long'.repeat(30) });
    try {
      assert.match(site.cli('status').stderr, /too long for a socket\. Set control_socket/);
      assert.match(await site.rcpt(), /^action=450/);
      assert.equal(site.cli('open').status, 0);
      await site.logged('command=open');
      assert.match(await site.rcpt(), /reason=gate/);
      site.cli('close');
      await site.logged('command=close');
      assert.match(await site.rcpt(), /^action=450/);
    } finally {
      await site.stop();
    }
  });

  it('speak of no gate where one host runs only the stages', async () => {
    site = await serve({ mx: pool(1), gate: { backend: 'none' } });
    try {
      assert.match(await site.rcpt(), /^action=PREPEND/);
      assert.match(site.cli('status').stdout, /has no gate/);
      assert.match(site.cli('explain', '198.51.100.7').stdout, /connects now\n.*has no gate/);
    } finally {
      await site.stop();
    }
  });

  it('write through no link in the state directory', () => {
    const [folder, target] = [scratch(), join(scratch(), 'other')];
    writeFileSync(target, 'mine');
    symlinkSync(target, join(folder, 'open.json.new'));
    keepOpen(folder);
    assert.deepEqual([readFileSync(target, 'utf8'), existsSync(join(folder, 'open.json'))], ['mine', true]);
  });
});
