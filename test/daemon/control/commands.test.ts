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
    file,
    async rcpt(helo_name = 'a.test', changes = {}) {
      const request = {
        request: 'smtpd_access_policy',
        protocol_state: 'RCPT',
        client_address: '198.51.100.7',
        server_port: 25,
        client_port: ++port,
        server_address: '192.0.2.10',
        helo_name,
        sender: 'a@sender.test',
        recipient: 'b@example.test',
        ...changes,
      };
      const client = connect(policy).end(
        `${Object.entries(request)
          .map(([key, value]) => `${key}=${value}\n`)
          .join('')}\n`,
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

  describe('of daily use', () => {
    const SECONDARY = { server_address: '192.0.2.11' };
    const json = (...args) => JSON.parse(site.cli(...args, '--json').stdout);
    const command = (request) => ask({ state_dir: join(site.folder, 'state') }, request);
    before(async () => (site = await serve({ mode: 'observe', state_dir: 'state' })));
    after(() => site.stop());

    it("count no probe of doctor's, and every stranger that copies one", async () => {
      const probe = (changes) =>
        site.rcpt('mx1.example.test', { sender: '', recipient: 'postmaster@example.test', ...changes });
      const proxied = { client_address: '198.18.0.1', server_address: '198.18.0.2' };
      await probe({ client_address: '192.0.2.10' });
      await command({ command: 'probe', sessions: 1 });
      await probe({ client_address: '198.18.1.1', ...SECONDARY });
      await probe(proxied);
      const quiet = await command({ command: 'status' });
      assert.deepEqual(
        [quiet.verdicts.none, quiet.verdicts.fail, quiet.problems],
        [{}, { 'secondary-first': 1 }, []],
      );
      await probe(proxied);
      const { verdicts, problems } = await command({ command: 'status' });
      assert.deepEqual(verdicts.none, { unseen: 1 });
      assert.match(problems[0], /unseen.*1 message from 198.18.0.1/);
      const { totals } = json('report', '--no-lookups');
      assert.deepEqual([totals.messages, totals.hosts], [2, 2]);
    });

    it('say that the sidecar is observing', async () => {
      assert.match(site.cli('status').stdout, /^observe on smtp, up \w+\. It is observing/);
      assert.match((await command({ command: 'close' })).done[0], /observing/);
    });

    it('explain a sender, a domain and a queue id', async () => {
      for (const [client_address, sender, queue_id] of [
        ['198.18.2.1', 'Ann@Shop.test', '4F2A61C0B3'],
        ['198.18.3.1', 'bob@eu.shop.test', '4F2A61C0B4'],
        ['198.18.4.1', 'ann@workshop.test', '4F2A61C0B5'],
      ])
        await site.rcpt('a.test', { ...SECONDARY, client_address, sender, queue_id });
      assert.deepEqual(json('explain', 'Ann <ANN@shop.test>').clients, ['198.18.2.1']);
      assert.deepEqual(json('explain', 'shop.test').clients, ['198.18.3.1', '198.18.2.1']);
      assert.match(
        site.cli('explain', '4f2a61c0b5:').stdout,
        /from=ann@workshop.test[^]*What 198.18.4.1 did/,
      );
      assert.match(site.cli('explain', 'other.test').stdout, /nothing about the domain other.test/);
      assert.equal(site.cli('explain', '198.18.4').status, 2);
    });

    it('list what allow and deny hold, and leave the allowed out of the report', async () => {
      await site.rcpt('mail.shop.test', {
        ...SECONDARY,
        client_address: '198.18.5.1',
        client_name: 'mail.shop.test',
      });
      assert.equal(json('report', '--no-lookups').legitimate.listed[0].allow, 'mxfallback allow 198.18.5.1');
      await command({ command: 'deny', target: '2001:db8:1::/48' });
      await command({ command: 'allow', target: '198.18.5.0/24' });
      await command({ command: 'allow', target: '198.18.6.1' });
      await command({ command: 'forget', target: '198.18.6.1' });
      assert.match(
        site.cli('list').stdout,
        /^allow +198.18.5.0\/24 +since \S+\ndeny +2001:db8:1::\/48 +since \S+\n$/,
      );
      assert.deepEqual(
        json('list', 'deny').orders.map(({ block }) => block),
        ['2001:db8:1::/48'],
      );
      const { legitimate, already_allowed } = json('report', '--no-lookups');
      assert.deepEqual([legitimate.total, already_allowed], [0, 1]);
    });

    for (const flags of [[], ['--json']]) {
      it(`watch ${flags.join()} shows a sender's text as text, and ends when its reader does`, async () => {
        const child = spawn(process.execPath, ['dist/cli.js', 'watch', '-c', site.file, ...flags]);
        const exited = once(child, 'exit');
        const send = () => site.rcpt('a\u001b[2J\u009b\u202e', SECONDARY);
        try {
          let shown = '';
          child.stdout.on('data', (chunk) => (shown += chunk));
          await once(child.stderr, 'data');
          await send();
          await until(() => shown.includes('helo'));
          assert.match(shown, /^[ -~\n]*$/);
          if (flags.length > 0) assert.equal(JSON.parse(shown.split('\n')[0]).client, '198.51.100.7');
          else assert.match(shown, /198.51.100.7 > 192.0.2.11 +admitted as fail/);
          child.stdout.destroy();
          await send();
          assert.deepEqual(await exited, [0, null]);
        } finally {
          child.kill();
        }
      });
    }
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
