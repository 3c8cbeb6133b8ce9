// The README's route from a package, with the README's own commands, on a mail host that is in service.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { stringify } from 'smol-toml';
import { describeLab } from '../lab/harness/index.js';
import { buildRelease, releasedFile, workspace } from '../package/upgrade-release.js';
import { built } from './built.js';
import { BOT, SPARE_NODE, startMailHost } from './mail-host.js';

const blockWith = (page, words) =>
  [...readFileSync(page, 'utf8').matchAll(/```sh\n([^]*?)\n```/g)]
    .find(([, text]) => text.includes(words))[1]
    .split('\n');
const ROUTE = blockWith('README.md', 'apt install');
const ENFORCE = blockWith('docs/getting-started.md', 'mode = "enforce"');
const [INSTALL] = ROUTE;
const CONFIG = '/etc/mxfallback/mxfallback.toml';
const COPIED_UNIT = '/etc/systemd/system/mxfallback.service';
const DOWNLOADS = '/var/tmp/downloads';
const FRIEND = '198.18.9.9';

let release;
function released() {
  if (!release) buildRelease((release = workspace()));
  return release;
}

for (const [title, addresses] of [
  ['three addresses', ['192.0.2.11', '192.0.2.12', '192.0.2.13']],
  ['one address', ['192.0.2.11']],
]) {
  describeLab(`the package, on a host with ${title}`, function (lab) {
    this.timeout(600_000);
    this.bail(true);
    const gated = addresses.length > 1;
    let site, host, original;

    const sh = async (script) => (await site.sh(script)).stdout;
    const service = async (property) => (await sh(`systemctl show --value -p ${property} mxfallback`)).trim();
    const settings = async () =>
      (await sh('postconf | grep -v ^process_id; postconf -M; postconf -P')).split('\n');
    const program = async () => (await sh(`readlink /proc/${await service('MainPID')}/exe`)).trim();
    const status = async () => JSON.parse(await sh('mxfallback status --json'));
    const assertRemembers = async () =>
      assert.equal(JSON.parse(await sh(`mxfallback explain ${FRIEND} --json`)).listing, 'allow');

    /** Types a line at a terminal, takes each proposal and agrees to each question. Returns what it printed. */
    async function type(line, expected = 0) {
      const env = { PATH: '/usr/local/bin:/usr/sbin:/usr/bin', SHELL: '/bin/sh', TERM: 'dumb' };
      const terminal = host.spawn(['script', '-qec', line, '/dev/null'], { cwd: DOWNLOADS, env, name: line });
      terminal.child.stdout.on('data', () => {
        if (/\[y\/n\]:? $/i.test(terminal.stdout)) terminal.stdin.write('y\n');
        else if (/: $/.test(terminal.stdout)) terminal.stdin.write('\n');
      });
      const { code, stdout } = await terminal.finish(300_000);
      assert.equal(code, expected, `${line}\n${stdout}`);
      return stdout.replaceAll('\r', '');
    }

    async function assertPurged() {
      assert.deepEqual(await settings(), original);
      const left = await sh(`nft list tables
        find /etc/systemd /usr/bin /usr/lib /var/lib /etc -maxdepth 1 -name 'mxfallback*'
        find /etc/systemd/system -name 'mxfallback*'; ss -Hltn sport = :8894`);
      assert.equal(left, '');
      assert.equal(await site.nextVerdict(), '');
    }

    before(async () => {
      // Now, since building it would halt the sender.
      released();
      let file;
      [site, { file }] = await Promise.all([startMailHost(lab, addresses), built()]);
      ({ host } = site);
      await site.copyIn(file, `${DOWNLOADS}/${basename(file)}`);
      original = await settings();
      assert.equal(await sh('command -v node nodejs npm || true'), '');
    });

    afterEach(async function () {
      if (this.currentTest.isFailed()) console.error(await sh('journalctl -n 40 --no-pager'));
    });
    after(() => site?.stop());

    it('starts nothing when it is installed', async () => {
      await type(INSTALL);
      const state = await Promise.all(['LoadState', 'ActiveState', 'UnitFileState'].map(service));
      assert.deepEqual(state, ['loaded', 'inactive', 'disabled']);
      assert.deepEqual(await settings(), original);
    });

    it("reaches observe by the README's commands", async () => {
      let printed = '';
      for (const line of ROUTE.slice(1)) {
        if (/^#.* DNS /.test(line)) {
          const records = printed.match(/^\S+ \d+ IN (A|MX) .*/gm) ?? [];
          assert.equal(records.length, gated ? 6 : 0, printed);
          if (gated) await site.publish(records);
        } else printed += await type(line);
        await site.nextVerdict();
      }
      assert.equal((await status()).mode, 'observe');
      assert.match(
        await site.nextVerdict(),
        gated ? /^pass; reason=(fallback|known)/ : /; client=198\.51\.100\.7;/,
      );
      assert.equal(await program(), '/usr/lib/mxfallback/node/bin/node');
      await sh('mxfallback doctor');
    });

    it('enforces, and holds a simulated bot but not the sender that postgrey trusted', async () => {
      for (const line of ENFORCE) await type(line);
      assert.equal((await status()).mode, 'enforce');
      assert.match(await site.nextVerdict(), /; client=198\.51\.100\.7;/);
      const { outcome, replies } = await site.offer(BOT, addresses[0]);
      if (gated) assert.equal(outcome, 'timeout');
      else assert.match(replies.at(-1).text, /^450 (?!.*postgrey).*Greylisted/i);
    });

    it('is restarted by an upgrade, and keeps its state', async () => {
      await sh(`mxfallback allow ${FRIEND}`);
      const pid = await service('MainPID');
      await type(INSTALL.replace('install', 'reinstall'));
      assert.equal(await service('ActiveState'), 'active');
      assert.notEqual(await service('MainPID'), pid);
      await assertRemembers();
      assert.notEqual(await site.nextVerdict(), '');
    });

    it('leaves Postfix as it was, after disconnect and a purge', async () => {
      await type('mxfallback disconnect');
      assert.deepEqual(await settings(), original);
      await type('apt purge mxfallback');
      await assertPurged();
    });

    it('takes over from 0.1.0 in /usr/local, with its unit in /etc', async () => {
      await site.copyIn(released(), '/usr/local/lib/node_modules/mxfallback');
      host.writeFile(COPIED_UNIT, releasedFile('examples/mxfallback.service'));
      await sh(`ln -s ${SPARE_NODE} /usr/local/bin/node
        ln -s ../lib/node_modules/mxfallback/dist/cli.js /usr/local/bin/mxfallback
        install -d -g mxfallback -m 2750 /etc/mxfallback`);
      // The order that init proposed, and DNS still has: the host's first MX became the secondary.
      const order = gated ? [addresses[1], addresses[0], addresses[2]] : addresses;
      const config = {
        domains: ['example.test'],
        state_dir: '/var/lib/mxfallback',
        mx: order.map((address, rank) => ({ name: `mx${rank}.example.test`, addresses: [address] })),
        gate: { backend: gated ? 'nftables' : 'none' },
        milter: { listen: '127.0.0.1:8894' },
      };
      host.writeFile(CONFIG, stringify(config));
      await sh(`systemctl daemon-reload; systemctl enable --now mxfallback
        until mxfallback status; do systemctl is-active mxfallback; done; mxfallback allow ${FRIEND}`);
      assert.equal(await program(), SPARE_NODE);

      assert.match(await type(INSTALL), /npm uninstall --global --prefix \/usr\/local mxfallback/);
      assert.equal(await program(), '/usr/lib/mxfallback/node/bin/node');
      // At any start the listeners come before the store, and a message may arrive in between.
      const faults = /store cannot be used(?!: it is not open yet)|SIGKILL/;
      assert.doesNotMatch(await sh('journalctl -u mxfallback'), faults);
      assert.deepEqual(await Promise.all(['Type', 'UnitFileState'].map(service)), ['notify', 'enabled']);
      await sh(`test -e /etc/systemd/system/multi-user.target.wants/mxfallback.service
        rm -r /usr/local/bin/{node,mxfallback} /usr/local/lib/node_modules`);
      await assertRemembers();
      await type('mxfallback connect');
      assert.match(await site.nextVerdict(), /; client=198\.51\.100\.7;/);
    });

    if (gated) {
      it('leaves a unit that the operator has edited, and says so', async () => {
        const edited = `${releasedFile('examples/mxfallback.service')}# mine\n`;
        host.writeFile(COPIED_UNIT, edited);
        assert.match(await type(INSTALL.replace('install', 'reinstall')), /has changes of yours/);
        assert.equal(host.readFile(COPIED_UNIT), edited);
        await sh(`rm ${COPIED_UNIT}; systemctl reenable mxfallback && systemctl restart mxfallback`);
      });

      it('is not removed while Postfix would defer mail without it', async () => {
        await sh('postconf -P submission/inet/smtpd_milters=inet:127.0.0.1:8894');
        assert.match(await type('apt remove mxfallback', 100), /would defer mail[^]*default_action=accept/);
        assert.equal(await service('ActiveState'), 'active');
        await sh('postconf -PX submission/inet/smtpd_milters');
      });
    }

    it('disconnects Postfix when it is removed, and keeps its state until it is purged', async () => {
      await type('apt remove mxfallback');
      assert.deepEqual(await settings(), original);
      assert.equal(await site.nextVerdict(), '');
      await sh(`test -s ${CONFIG}; ls /var/lib/mxfallback/*`);
      await type('apt purge mxfallback');
      await assertPurged();
    });

    it('has had no message deferred', async () => {
      assert.ok((await site.finish()) > 20);
    });
  });
}
