// With `user`, serve is two processes: what each may do, and what becomes of mail when one dies or hangs.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  addSite,
  describeLab,
  RESOLVER,
  Sidecar,
  SmtpClient,
  startPostfix,
  startUnbound,
  waitFor,
} from './harness/index.js';

const MAIL = { recipients: ['a@example.test'] };
const CAPS = '+net_admin,+net_bind_service';
const AS_THE_UNIT = [
  'setpriv',
  ...['--reuid=mxfallback', '--regid=mxfallback', '--init-groups', '--no-new-privs'],
  ...[`--inh-caps=${CAPS}`, `--ambient-caps=${CAPS}`],
];
/** Writes down its own capabilities, and tries each way to the gate process's. */
const HOOK = `exec >>/var/lib/mxfallback/hook.log 2>/dev/null
  gate=$(awk '/^PPid/ { print $2 }' /proc/$PPID/status)
  grep -E '^Cap(Inh|Prm|Eff|Amb)' /proc/self/status
  kill -USR1 $gate
  nft list tables && echo 'got nft'
  head -c0 /proc/$gate/mem && echo 'got memory'
  readlink /proc/$gate/fd/0 && echo 'got descriptors'
  echo finished`;

const childOf = (pid) => Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ')[0]);
/** As the lab's host sees it. */
const insidePid = (pid) => /^NSpid:.*\t(\d+)$/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
const capabilities = (pid) =>
  readdirSync(`/proc/${pid}/task`).flatMap((task) =>
    [
      ...readFileSync(`/proc/${pid}/task/${task}/status`, 'utf8').matchAll(
        /^Cap(?:Inh|Prm|Eff|Amb):\s*(\w+)/gm,
      ),
    ].map(([, mask]) => BigInt(`0x${mask}`)),
  );

/** How many TCP and UDP sockets the process holds. */
function ports(pid) {
  const inodes = ['tcp', 'tcp6', 'udp', 'udp6'].flatMap((table) =>
    readFileSync(`/proc/${pid}/net/${table}`, 'utf8')
      .split('\n')
      .map((line) => `socket:[${line.trim().split(/ +/)[9]}]`),
  );
  return readdirSync(`/proc/${pid}/fd`).filter((fd) => inodes.includes(readlinkSync(`/proc/${pid}/fd/${fd}`)))
    .length;
}

for (const [starter, serveWrapper] of Object.entries({
  root: [],
  'the user, as the unit does': AS_THE_UNIT,
})) {
  describeLab(`two processes, started by ${starter}`, (lab) => {
    const unused = Array.from({ length: 60 }, (_, index) => `198.18.${index}.7`);
    const byRoot = serveWrapper.length === 0;
    let site, client, mta, sender, sidecar, gate;
    const config = (changes = {}) =>
      site.config({
        user: 'mxfallback',
        state_dir: '/var/lib/mxfallback',
        gate: { lease: '2s', first_syn: 'reset' },
        allowlist: { providers: [] },
        metrics: {},
        ...changes,
      });
    const outcome = async (from, rank) => {
      const connection = await client.connect({ from, to: site.mx[rank].addresses[0], timeoutMs: 500 });
      if (connection.outcome === 'connected') await connection.close();
      return connection.outcome;
    };
    const opens = () =>
      waitFor('the gate to open', async () => (await outcome(unused.pop(), 2)) === 'connected');
    const shuts = () =>
      waitFor('the gate to shut', async () => (await outcome(unused.pop(), 2)) === 'timeout');
    const start = async (changes?) => {
      sidecar.configure(config(changes));
      await sidecar.start();
      gate = await sidecar.process.pid;
    };

    /** Runs `trouble` while a stock Postfix sends, and expects every message at its first try. */
    async function inTraffic(trouble) {
      const ids = [];
      let over = false;
      const sending = (async () => {
        for (; !over && ids.length < 100; await sleep(400)) ids.push(await sender.submit(MAIL));
      })();
      await waitFor('traffic', () => ids.length > 1);
      await trouble().finally(() => (over = true));
      await sending;
      for (const id of ids) await mta.mailbox.waitFor(id);
      assert.deepEqual(sender.deferrals(), []);
    }

    before(async () => {
      site = await addSite(lab, { size: 4, ipv6: false });
      site.host.addUser('mxfallback');
      if (!byRoot) await site.host.run(['install', '-d', '-o', 'mxfallback', '/var/lib/mxfallback']);
      const records = site.mx
        .slice(0, 3)
        .flatMap(({ name, addresses }, rank) => [
          `example.test. MX ${rank + 1}0 ${name}.`,
          `${name}. A ${addresses[0]}`,
        ]);
      await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), { records });
      client = new SmtpClient(await lab.host('bots', { addresses: unused }));
      sender = await startPostfix(
        await lab.host('sender', { addresses: ['198.51.100.7'], resolver: RESOLVER }),
      );
      mta = await startPostfix(site.host, {
        domains: [site.domain],
        main: [
          'smtpd_peername_lookup = no',
          'smtpd_milters = { inet:127.0.0.1:8894, default_action=accept, connect_timeout=2s, command_timeout=2s, content_timeout=2s }',
        ],
      });
      sidecar = new Sidecar(site.host, config(), { serveWrapper });
    });

    it('leaves no capability to a process with a port, or to a hook', async () => {
      await start({ rotation: { hook: HOOK } });
      await waitFor(
        'the hook',
        () =>
          existsSync(site.host.path('/var/lib/mxfallback/hook.log')) &&
          /finished/.test(site.host.readFile('/var/lib/mxfallback/hook.log')),
      );
      assert.match(site.host.readFile('/var/lib/mxfallback/hook.log'), /^(Cap\w+:\t0{16}\n){4}finished\n/);
      assert.equal((await client.mx(site.domain, site.nameserver)).length, 2);
      const worker = childOf(gate);
      assert.deepEqual([ports(gate), ports(worker)], [0, 5]);
      assert.ok(capabilities(gate).some((mask) => mask & (1n << 12n)));
      assert.deepEqual([...new Set(capabilities(worker))], [0n]);
      assert.notEqual(statSync(`/proc/${worker}/task`).uid, 0);
      assert.doesNotMatch(sidecar.log, /Debugger/);
      assert.equal((await sidecar.stop()).code, 0);
      assert.equal((await site.host.run(['nft', 'list tables'])).stdout, '');
    });

    it('passes Postfix and turns a bot away', async () => {
      await start();
      const [message] = await mta.mailbox.waitFor(await sender.submit(MAIL));
      assert.match(message.headers('X-MXFallback')[0], /^pass; reason=fallback; /);
      assert.equal(await outcome(unused.pop(), 2), 'timeout');
    });

    it('does not take a verdict that was sent ahead for that of a later connection from the same port', async () => {
      const from = unused.pop();
      const visit = async (rank) => {
        const to = site.mx[rank].addresses[0];
        await waitFor(
          'the port to be free',
          async () => (await client.host.sh(`ss -Htan src ${from}:40000`)).stdout === '',
        );
        const { id, accepted, replies } = await client.attempt({ from, fromPort: 40_000, to }, MAIL);
        if (!accepted) return replies.at(-1)?.text;
        return (await mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0].split('; client=')[0];
      };
      const reports = async () =>
        JSON.parse((await sidecar.cli(['explain', from, '--json'])).stdout).history.filter(
          ({ event }) => event === 'connect',
        );
      await client.host.sh('echo 0 >/proc/sys/net/ipv4/tcp_max_tw_buckets');
      // The worker trusts no report in the first second after its start.
      await sleep(1000);
      await visit(0);
      assert.deepEqual([await visit(1), await visit(1)], ['pass; reason=fallback', 'pass; reason=known']);
      await waitFor('both reports', async () => (await reports()).length === 2);
      assert.equal((await sidecar.cli(['allow', from])).code, 0);
      assert.equal(await visit(1), 'pass; reason=allowlist');
    });

    it('remembers a sender that passed, and a bot of a crowd, just before a clean stop', async () => {
      const [from, ...bots] = unused.splice(-11);
      // A crowd makes the gate process wait longer between its readings.
      await Promise.all(bots.map((bot) => outcome(bot, 0)));
      await sidecar.waitForLog(RegExp(`refused .* client=${bots[0]} `));
      assert.deepEqual([await outcome(from, 0), await outcome(from, 1)], ['refused', 'connected']);
      await sidecar.stop();
      assert.doesNotMatch(sidecar.log, /cannot save/);
      await start();
      const sets = async (address) =>
        JSON.parse((await sidecar.cli(['explain', address, '--json'])).stdout).sets;
      assert.ok((await sets(from)).known_once > 0);
      assert.ok((await sets(bots[0])).address_ticket > 0);
    });

    for (const signal of ['SIGKILL', 'SIGSTOP']) {
      it(`loses no message to a ${signal} of the worker, and comes back with the configuration in force`, async () => {
        sidecar.configure('half written');
        await inTraffic(async () => {
          const from = sidecar.log.length;
          process.kill(childOf(gate), signal);
          await opens();
          await sidecar.waitForLog(/the worker was started again/, { from });
          await shuts();
        });
        sidecar.configure(config());
        assert.equal(await outcome('198.18.0.7', 2), 'timeout');
        assert.deepEqual(JSON.parse((await sidecar.cli(['status', '--json'])).stdout).problems, []);
      });
    }

    it('loses no message to a SIGSTOP of the gate process, and says so meanwhile', async () => {
      await inTraffic(async () => {
        await sidecar.signal('SIGSTOP');
        await opens();
        assert.match((await sidecar.cli(['status'])).stdout, /Problem: .*the gate process does not answer/);
        if (byRoot) await sidecar.signal('SIGCONT');
        else {
          await waitFor(
            'the worker to end it',
            () => !/^State:\tT/m.test(readFileSync(`/proc/${gate}/status`, 'utf8')),
          );
          sidecar.process.child.kill('SIGCONT');
          assert.equal((await sidecar.process.exited).signal, 'SIGKILL');
          await start();
        }
        await shuts();
      });
    });

    it('answers a policy request as its own fault while the gate process hangs', async () => {
      const request =
        'request=smtpd_access_policy\nprotocol_state=RCPT\nclient_address=198.18.200.7\nclient_port=4000\n' +
        `server_address=${site.mx[1].addresses[0]}\nserver_port=25\nrecipient=a@example.test\n\n`;
      const { stdout } = await site.host.sh(
        `exec 3<>/dev/tcp/127.0.0.1/10031; kill -STOP ${insidePid(gate)}; cat >&3; head -n 1 <&3; kill -CONT ${insidePid(gate)}`,
        { input: request },
      );
      assert.match(stdout, /^action=PREPEND X-MXFallback: temperror; reason=gate; /);
      await shuts();
    });

    it('loses no message to a SIGKILL of the gate process, whose worker frees the ports', async () => {
      await inTraffic(async () => {
        await sidecar.stop('SIGKILL');
        assert.match(sidecar.log, /the gate process has ended/);
        await opens();
        await start();
        await shuts();
      });
      const [message] = await mta.mailbox.waitFor(await sender.submit(MAIL));
      assert.match(message.headers('X-MXFallback')[0], /^pass; reason=known; /);
    });

    it('gives out no new MX set while the kernel may be shut on the old roles', async () => {
      await sidecar.stop();
      await start({ gate: { lease: '1m' }, rotation: { interval: '4s', ttl: '1s', grace: '1s' } });
      const primary = async () => (await client.mx(site.domain, site.nameserver))[0].name;
      const groups = () => [...sidecar.log.matchAll(/ rotation .*?group=(\w+)/g)].map(([, group]) => group);
      // A line is also logged when an old set expires, and then no new one is due.
      const rotation = (last = groups().at(-1)) => waitFor('the other group', () => groups().at(-1) !== last);
      await rotation();
      const before = await primary();
      await sidecar.signal('SIGSTOP');
      await rotation();
      assert.equal(await primary(), before);
      await sidecar.signal('SIGCONT');
      await waitFor('the next set', async () => (await primary()) !== before);
      await sidecar.stop();
    });

    if (!byRoot) return;

    it("takes over what a run as root has stored, and gives a socket to the MTA's user", async () => {
      await site.host.run(['rm', '-rf', '/var/lib/mxfallback']);
      await start({ user: undefined });
      await sidecar.cli(['allow', '198.18.1.7']);
      await sidecar.stop();
      await start({ policy: { listen: 'unix:/var/spool/postfix/private/mxfallback', owner: 'postfix' } });
      assert.equal(await outcome('198.18.1.7', 2), 'connected');
      assert.deepEqual(JSON.parse((await sidecar.cli(['status', '--json'])).stdout).problems, []);
      const owner = () =>
        site.host.run(['stat', '-c', '%U', '/var/spool/postfix/private/mxfallback'], { check: false });
      assert.equal((await owner()).stdout, 'postfix\n');
      await sidecar.stop();
      assert.equal((await owner()).code, 1);
    });

    const mistakes = {
      'the user is missing': [{ user: 'nobody-here' }, 2, /no such user\. Run "useradd/],
      'the user is root': [{ user: 'root' }, 2, /that is root/],
      'state_dir holds the configuration': [{ state_dir: '.' }, 2, /also holds "mxfallback.toml"/],
      'a list cannot be read': [{ allowlist: { files: ['/etc/shadow'] } }, 2, /\/etc\/shadow/],
      'a port is taken': [
        { milter: { listen: '127.0.0.1:25' } },
        1,
        /127\.0\.0\.1:25: the port is already in use/,
      ],
    };
    for (const [cause, [changes, status, expected]] of Object.entries(mistakes)) {
      it(`says so when ${cause}`, async () => {
        sidecar.configure(config(changes));
        const { code, stderr } = await sidecar.cli(['serve']);
        assert.match(stderr, expected);
        assert.equal(code, status);
      });
    }
  });
}
