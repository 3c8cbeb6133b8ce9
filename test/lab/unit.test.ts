// The systemd unit. The sidecar runs with the unit's user and capabilities under strace, and what it did
// is held against the unit's restrictions. rollout.test.ts runs the unit under systemd itself.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { addSite, describeLab, SmtpClient, startPostfix, startSidecar } from './harness/index.js';

const UNIT = readFileSync('examples/mxfallback.service', 'utf8');
const INSTALLED = '/etc/systemd/system/mxfallback.service';
const STATE = '/var/lib/mxfallback';
const SOCKETS = '/var/spool/postfix/mxfallback';
const TRACE = '/var/tmp/serve.strace';

const setting = (key) => new RegExp(`^${key}=(.*)$`, 'm').exec(UNIT)[1].split(' ');
const capabilities = (key) => ['-all', ...setting(key).map((name) => `+${name.slice(4).toLowerCase()}`)];
const found = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, first]) => first))];

describeLab('the systemd unit', (lab) => {
  let site, host;

  before(async () => {
    site = await addSite(lab, { size: 4 });
    host = site.host;
    await host.install('systemd', 'strace');
    host.addUser('mxfallback');
    host.writeFile(INSTALLED, UNIT);
  });

  for (const directory of ['/usr/bin', '/usr/local/bin']) {
    it(`passes systemd-analyze verify with the command in ${directory}`, async () => {
      await host.sh(`rm -f /usr/{,local/}bin/mxfallback; install dist/cli.js ${directory}/mxfallback`);
      const { stdout, stderr } = await host.run(['systemd-analyze', 'verify', INSTALLED]);
      // A misspelt setting only warns.
      assert.doesNotMatch(stdout + stderr, /mxfallback/);
    });
  }

  it('has an exposure of at most 2.5 out of 10', async () => {
    const { stdout } = await host.run(['systemd-analyze', 'security', '--offline=yes', INSTALLED]);
    const [, exposure] = /exposure level for mxfallback.service: ([\d.]+)/.exec(stdout);
    assert.ok(Number(exposure) <= 2.5, stdout);
  });

  describe('with its user and capabilities', () => {
    let header, status, trace, stopped;

    before(async () => {
      const mta = await startPostfix(host, {
        domains: [site.domain],
        main: ['smtpd_peername_lookup = no', 'smtpd_milters = unix:mxfallback/milter.sock'],
      });
      await host.sh(`install -d -o mxfallback -g mxfallback -m ${setting('StateDirectoryMode')} ${STATE}
        install -d -o mxfallback -g postfix -m 2750 ${SOCKETS}`);
      const config = site.config({
        state_dir: STATE,
        gate: { first_syn: 'reset' },
        rotation: { hook: 'true' },
        allowlist: { providers: [] },
        milter: { listen: `unix:${SOCKETS}/milter.sock` },
      });
      const sidecar = await startSidecar(host, config, {
        serveWrapper: [
          // With -D the sidecar keeps its process id, and so gets our signals.
          ...['strace', '-D', '-f', '-y', '-o', TRACE, 'setpriv', '--no-new-privs', '--clear-groups'],
          ...[`--reuid=${setting('User')}`, `--regid=${setting('Group')}`],
          `--inh-caps=${capabilities('AmbientCapabilities')}`,
          `--ambient-caps=${capabilities('AmbientCapabilities')}`,
          `--bounding-set=${capabilities('CapabilityBoundingSet')}`,
        ],
      });
      await sidecar.signal('SIGHUP');
      await sidecar.waitForLog(/reloaded/);
      status = JSON.parse((await sidecar.cli(['status', '--json'])).stdout);

      const from = '198.51.100.7';
      const client = new SmtpClient(await lab.host('sender', { addresses: [from] }));
      const offer = ({ name }) =>
        client.attempt(
          { from, to: site.mx.find((mx) => mx.name === name).addresses[0] },
          { recipients: ['a@example.test'] },
        );
      await offer(status.live[0].hosts[0]);
      const { id } = await offer(status.live[0].hosts[1]);
      [header] = (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback');

      stopped = await sidecar.stop();
      const whole = host.readFile(TRACE);
      trace = whole.slice(whole.search(/^\d+ +execve\("[^"]*\/node"/m));
    });

    it("gates a delivery, over a socket in Postfix's spool", () => {
      assert.match(header, /^pass; reason=fallback/);
    });

    it("answers root's commands, and stops cleanly", () => {
      assert.deepEqual([status.ok, status.problems, stopped.code], [true, [], 0]);
    });

    it('makes only system calls that the filter allows', async () => {
      const allowed = new Set();
      const expand = async (name) => {
        if (!name.startsWith('@')) return allowed.add(name);
        const { stdout } = await host.run(['systemd-analyze', 'syscall-filter', name]);
        for (const member of found(stdout, /^ +(@?[\w-]+)$/gm)) await expand(member);
      };
      for (const name of setting('SystemCallFilter')) await expand(name);
      const made = found(trace, /^\d+ +(\w+)\(/gm);
      assert.ok(made.includes('execve'));
      assert.deepEqual(
        made.filter((call) => !allowed.has(call)),
        [],
      );
    });

    it('uses only address families that are allowed', () => {
      const used = found(trace, /\bsocket(?:pair)?\((AF_\w+)/g);
      assert.ok(used.includes('AF_NETLINK'));
      assert.deepEqual(
        used.filter((family) => !setting('RestrictAddressFamilies').includes(family)),
        [],
      );
    });

    it('writes only where the unit lets it', () => {
      const written = found(trace, /(?:openat|mkdir)\([^"]*"([^"]+)", (?:O_WRONLY|O_RDWR|0\d)/g);
      assert.ok(written.some((path) => path.startsWith(STATE)));
      const temporary = setting('PrivateTmp')[0] === 'yes' ? ['/tmp/', '/var/tmp/'] : [];
      const writable = [STATE, setting('ReadWritePaths')[0].slice(1), '/dev/null', ...temporary];
      assert.deepEqual(
        written.filter((path) => !writable.some((place) => path.startsWith(place))),
        [],
      );
    });
  });
});
