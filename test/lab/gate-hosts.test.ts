// The nftables gate on hosts that are not a clean Debian: with NAT, two uplinks, no root, or another nft.
import assert from 'node:assert/strict';
import {
  addSite,
  describeLab,
  RESOLVER,
  Sidecar,
  SmtpClient,
  startPostfix,
  startSidecar,
  startUnbound,
  stubsFor,
  waitFor,
} from './harness/index.js';

const MAIL = { recipients: ['a@example.test'] };
const SOURCES = Array.from({ length: 30 }, (_, index) => `198.18.${index + 1}.7`);
const QUIET = { allowlist: { providers: [] } };

/** A site with a resolver, simulated senders, and a stock Postfix that sends to it. */
function surroundings(lab, options = {}) {
  const unused = [...SOURCES];
  const world = {
    fresh: () => unused.shift(),
    nft: async (input) => (await world.site.host.run(['nft', '-f', '-'], { input })).stdout,
    at: (rank, from, family = 0) => ({ to: world.site.mx[rank].addresses[family], from, timeoutMs: 900 }),
    headerOf: async (id) => (await world.mta.mailbox.waitFor(id))[0].headers('X-MXFallback')[0],
    async fallBack(from, family = 0) {
      const primary = await world.client.connect({ ...world.at(0, from, family), timeoutMs: 5000 });
      assert.equal(primary.outcome, 'refused');
      return world.headerOf((await world.client.attempt(world.at(1, from, family), MAIL)).id);
    },
    async passesPostfixAndNoBot() {
      const from = world.fresh();
      assert.equal((await world.client.connect(world.at(2, from))).outcome, 'timeout');
      const header = await world.headerOf(await world.sender.submit(MAIL));
      assert.match(header, /^pass; reason=fallback; client=198\.51\.100\.7; mx=192\.0\.2\.12; /);
    },
    problems: async (sidecar) => JSON.parse((await sidecar.cli(['status', '--json'])).stdout).problems,
  };
  before(async () => {
    world.site = await addSite(lab, { size: 3, ...options });
    await world.site.host.install('nftables');
    await startUnbound(await lab.host('resolver', { addresses: [RESOLVER] }), {
      stubs: stubsFor([world.site]),
    });
    world.client = new SmtpClient(await lab.host('bots', { addresses: [...SOURCES, '2001:db8:7::7'] }));
    world.sender = await startPostfix(
      await lab.host('sender', { addresses: ['198.51.100.7'], resolver: RESOLVER }),
      { main: ['inet_protocols = ipv4', 'smtp_connection_cache_on_demand = no'] },
    );
  });
  return world;
}

const receiver = (host, main = [], master = []) =>
  startPostfix(host, {
    domains: ['example.test'],
    milter: true,
    main: ['smtpd_peername_lookup = no', ...main],
    master,
  });

describeLab('the nftables gate before DNAT', (lab) => {
  const world = surroundings(lab);
  let sidecar;
  const translate = (...rules) =>
    world.nft(`add table inet nat
      flush table inet nat
      table inet nat {
        chain pre { type nat hook prerouting priority dstnat; ${rules[0]}; }
        chain post { type nat hook postrouting priority srcnat; ${rules[1] ?? 'accept'}; }
      }`);
  const TO_INNER = (port) =>
    `ip daddr 192.0.2.0/24 tcp dport 25 dnat ip to 203.0.113.2:${port}; ip6 daddr 2001:db8::/64 tcp dport 25 dnat ip6 to [2001:db8:f::2]:${port}`;

  before(async () => {
    const { host } = world.site;
    const inner = await lab.host('inner');
    await inner.run(['ip', 'link', 'delete', 'eth0']);
    await host.sh(`
      ip link add inner0 up type veth peer name eth0 netns /run/lab/proc/${inner.pid}/ns/net
      ip address add 203.0.113.1/24 dev inner0
      ip address add 2001:db8:f::1/64 dev inner0 nodad
      echo 1 | tee /proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding`);
    await inner.sh(`
      ip link set eth0 up
      ip address add 203.0.113.2/24 dev eth0
      ip address add 2001:db8:f::2/64 dev eth0 nodad
      ip route add default via 203.0.113.1
      ip route add default via 2001:db8:f::1`);
    world.mta = await receiver(
      inner,
      ['smtpd_milters = inet:203.0.113.1:8894'],
      ['2525 inet n - n - - smtpd'],
    );
    sidecar = await startSidecar(
      host,
      world.site.config({ ...QUIET, milter: { listen: '203.0.113.1:8894' } }),
    );
  });

  it('gates a forwarded port, and names the address that the sender chose', async () => {
    await translate(TO_INNER(25));
    await world.passesPostfixAndNoBot();
  });

  it('does the same where the port changes too, in both families', async () => {
    await translate(TO_INNER(2525));
    assert.match(await world.fallBack(world.fresh()), /^pass; reason=fallback; .* mx=192\.0\.2\.12;/);
    assert.match(
      await world.fallBack('2001:db8:7::7', 1),
      /^pass; reason=fallback; client=2001:db8:7::7; mx=2001:db8::12;/,
    );
  });

  it("finds the sender behind a masquerade that shows the MTA the host's address", async () => {
    await translate(TO_INNER(25), 'oifname inner0 masquerade');
    const from = world.fresh();
    assert.ok((await world.fallBack(from)).startsWith(`pass; reason=fallback; client=${from};`));
    assert.deepEqual(await world.problems(sidecar), []);
  });

  it('has doctor look for a shut port in the forward chain, and not in input', async () => {
    await translate(TO_INNER(2525));
    const blocks = async (forward) => {
      await world.nft(`add table inet filter
        flush table inet filter
        table inet filter {
          chain input { type filter hook input priority 0; tcp dport 25 drop; }
          chain forward { type filter hook forward priority 0; policy drop; ct state established accept; ${forward}; }
        }`);
      const { findings, skipped } = JSON.parse((await sidecar.cli(['doctor', '--json'])).stdout);
      return [...findings, ...skipped].flatMap(({ check, code }) => (check === 'firewall' ? code : []));
    };
    assert.deepEqual(await blocks('oifname inner0 tcp dport 2525 accept'), []);
    assert.deepEqual(await blocks('ct status dnat accept'), []);
    assert.deepEqual([...new Set(await blocks('tcp dport 25 accept'))], ['firewall-blocks']);
    await world.nft('delete table inet filter');
  });

  it('raises a problem for mail to port 25 of an address outside the pool, and not for another port', async () => {
    await translate(`${TO_INNER(2525)}; tcp dport 587 dnat ip to 203.0.113.2:25`);
    const send = async (port) =>
      world.headerOf((await world.client.attempt({ to: world.site.nameserver, port }, MAIL)).id);
    assert.match(await send(587), /^none; reason=unseen; /);
    assert.deepEqual(await world.problems(sidecar), []);
    assert.match(await send(25), /^none; reason=unseen; /);
    assert.match((await world.problems(sidecar)).join(), /arrives as unseen.*1 message .* to 192\.0\.2\.10/);
    assert.match(sidecar.log, /warn problem .*arrives as unseen/);
  });
});

describeLab('the nftables gate on a host with a second uplink', (lab) => {
  const world = surroundings(lab, { ipv6: false });
  let sidecar;

  /** Only a reply with the mark 2 finds its way to the senders. */
  const uplink = (hook) =>
    world.nft(`add table inet uplink
      delete table inet uplink
      table inet uplink {
        chain in { type filter hook ${hook}; iifname eth0 ct state new ct mark set 2; }
        chain out { type route hook output priority mangle; meta mark set ct mark; }
      }`);

  before(async () => {
    await world.site.host.sh(`
      ip link add first0 up type veth peer name first1
      ip route add 198.0.0.0/8 dev first0
      ip route add default dev eth0 table 2
      ip rule add fwmark 2 table 2
      echo 0 | tee /proc/sys/net/ipv4/conf/{all,eth0}/rp_filter`);
    await uplink('prerouting priority mangle');
    world.mta = await receiver(world.site.host);
    sidecar = await startSidecar(world.site.host, world.site.config({ ...QUIET, gate: { lease: '2s' } }));
  });

  it('passes Postfix and turns a bot away', () => world.passesPostfixAndNoBot());

  it('resets through the right uplink where the host marks connections late', async () => {
    await uplink('prerouting priority 0');
    assert.match(await world.fallBack(world.fresh()), /^pass; reason=fallback; /);
    await uplink('prerouting priority mangle');
  });

  it('writes the mark only where mark_shift is set, and not while it is open or dead', async () => {
    const connects = async (rank, from) => (await world.client.connect(world.at(rank, from))).outcome;
    const known = world.fresh();
    await world.fallBack(known);
    await sidecar.restart(world.site.config({ ...QUIET, gate: { lease: '2s', mark_shift: 24 } }));
    await world.nft('add rule inet uplink out ct mark 0x03000002 counter');
    // The code of a known sender is 3. With it in the mark, this host's rule no longer finds the uplink.
    assert.equal(await connects(2, known), 'timeout');
    assert.match(await world.nft('list chain inet uplink out'), /counter packets [1-9]/);
    await sidecar.cli(['open']);
    assert.equal(await connects(2, world.fresh()), 'connected');
    await sidecar.cli(['close']);
    await sidecar.stop('SIGKILL');
    await waitFor('the lease to end', async () => (await connects(2, world.fresh())) === 'connected');
  });
});

describeLab('the nftables gate and its surroundings', (lab) => {
  const world = surroundings(lab, { ipv6: false });
  let sidecar;
  const start = async (changes) => {
    sidecar = await startSidecar(world.site.host, world.site.config({ ...QUIET, ...changes }));
  };
  const wrapper = (script) => {
    world.site.host.writeFile('/etc/nft-wrapper', `#!/bin/sh\n${script}\nexec nft "$@"\n`, 0o755);
    return { gate: { nft: '/etc/nft-wrapper' } };
  };
  const doctorCodes = async (changes) => {
    const { stdout } = await new Sidecar(world.site.host, world.site.config(changes)).cli([
      'doctor',
      '--json',
    ]);
    return JSON.parse(stdout).findings.flatMap(({ check, code }) => (check === 'firewall' ? code : []));
  };

  before(async () => {
    world.mta = await receiver(world.site.host, [], ['2525 inet n - n - - smtpd']);
  });
  afterEach(() => sidecar?.stop());

  it('does not call a connection unseen that began before its rules stood', async () => {
    await world.site.host.sh(
      'postconf -P smtp/inet/smtpd_milters= smtp/inet/smtpd_data_restrictions=check_policy_service,inet:127.0.0.1:10031; postfix reload',
    );
    const connection = await world.client.connect(world.at(2, world.fresh()));
    await connection.command('NOOP');
    await start();
    assert.match(await world.headerOf((await connection.send(MAIL)).id), /^temperror; reason=gate; /);
    assert.deepEqual(await world.problems(sidecar), []);
    await world.site.host.sh(
      'postconf -PX smtp/inet/smtpd_milters smtp/inet/smtpd_data_restrictions; postfix reload',
    );
  });

  it('starts with an nft that refuses a socket as its input, as 1.0.9 does', async () => {
    await start({
      ...wrapper(
        `case "$*" in *"-f -"*) [ -S /dev/stdin ] && echo 'Not a regular file: "/dev/stdin"' >&2 && exit 1;; esac`,
      ),
    });
    await world.passesPostfixAndNoBot();
  });

  it('names an nft that is too old, at start-up and in doctor', async () => {
    const old = wrapper(
      `case "$1" in --version) echo 'nftables v0.9.8 (E.D.S.)'; exit;; -j) ;; *) kill -SEGV $$;; esac`,
    );
    const { code, stderr } = await new Sidecar(world.site.host, world.site.config(old)).cli(['serve']);
    assert.match(stderr, /nft 0\.9\.8 is too old: the gate needs nft 1\.0\.2 or later/);
    assert.equal(code, 1);
    assert.deepEqual(await doctorCodes(old), ['version-too-old', 'rules-refused']);
  });

  it('has doctor try the rules, leave none, and warn of liberal connection tracking', async () => {
    const liberal = (value) =>
      world.site.host.sh(`echo ${value} >/proc/sys/net/netfilter/nf_conntrack_tcp_be_liberal`);
    assert.deepEqual(await doctorCodes(), []);
    assert.equal(await world.nft('list tables'), '');
    await liberal(1);
    assert.deepEqual(await doctorCodes().finally(() => liberal(0)), ['conntrack-liberal']);
  });

  it('gates a port that the configuration names after the translation', async () => {
    await world.nft(
      'table ip nat { chain pre { type nat hook prerouting priority dstnat; tcp dport 25 dnat to :2525; }; }',
    );
    await start({ gate: { port: 2525 } });
    assert.match(await world.fallBack(world.fresh()), /^pass; reason=fallback; /);
    assert.equal((await world.client.connect(world.at(2, world.fresh()))).outcome, 'timeout');
    await world.nft('delete table ip nat');
  });

  it('raises a problem when the port is kept from connection tracking', async () => {
    await start();
    await world.nft(
      'table ip raw { chain pre { type filter hook prerouting priority raw; tcp dport 25 notrack; }; chain out { type filter hook output priority raw; tcp sport 25 notrack; }; }',
    );
    assert.match(await world.fallBack(world.fresh()), /^none; reason=unseen; /);
    assert.match((await world.problems(sidecar)).join(), /arrives as unseen/);
    await world.nft('delete table ip raw');
  });

  it('makes the table anew, with what it holds, where the kernel keeps the old size of a set', async () => {
    // As Linux before 6.5 does. The first load of a reload gets the old size.
    const stubborn = wrapper(
      `case "$*" in *"-f -"*) grep -q '^delete table' /dev/stdin || { sed 's/size 2000$/size 1000/' | nft -f -; exit; };; esac`,
    );
    await start({ gate: { ...stubborn.gate, capacity: 1000, trap: '1h' } });
    const bot = world.fresh();
    await world.client.connect(world.at(2, bot));
    sidecar.configure(
      world.site.config({ ...QUIET, gate: { ...stubborn.gate, capacity: 2000, trap: '1h' } }),
    );
    await sidecar.signal('SIGHUP');
    await sidecar.waitForLog(/reloaded/);
    const trapped = await world.nft('list set inet mxfallback trapped_v4');
    assert.match(trapped, /size 2000/);
    assert.ok(trapped.includes(bot), trapped);
    assert.deepEqual(await world.problems(sidecar), []);
  });
});

describeLab('the nftables gate in a user namespace', (lab) => {
  const world = surroundings(lab, { ipv6: false });

  it('starts with 100,000 list entries, passes Postfix, and swaps the lists at a reload', async () => {
    const { host, mx, nameserver } = world.site;
    const holder = host.spawn([
      'unshare',
      '--map-root-user',
      '--net',
      'sh',
      '-c',
      'echo $$ made; exec sleep 600',
    ]);
    const [, pid] = await holder.waitForLog(/(\d+) made/);
    const inside = (...flags) => ['nsenter', '--target', pid, '--net', ...flags];
    await host.run(['ip', 'link', 'set', 'eth0', 'netns', pid]);
    const addresses = [nameserver, ...mx.map(({ addresses }) => addresses[0])];
    await host.run([...inside(), 'ip', '-batch', '-'], {
      input: [
        'link set lo up',
        'link set eth0 up',
        ...addresses.map((each) => `address add ${each} dev eth0`),
        'route add default dev eth0',
      ].join('\n'),
    });
    world.mta = await receiver(host);
    await world.mta.stop();
    host.spawn([...inside(), '/usr/lib/postfix/sbin/master']);

    const [first, second] = [world.fresh(), world.fresh()];
    const many = Array.from(
      { length: 100_000 },
      (_, index) => `2001:db8:${(index >> 8) + 16}:${index & 255}::1`,
    );
    const list = (...more) => host.writeFile('/etc/mxfallback/allow', [...many, ...more].join('\n'));
    list(first, 'ffff::/16');
    const sidecar = await startSidecar(
      host,
      // Only root is mapped in this namespace.
      world.site.config({ user: undefined, allowlist: { providers: [], files: ['allow'] } }),
      {
        wrapper: inside('--user'),
      },
    );
    await world.passesPostfixAndNoBot();
    const outcome = async (from) => (await world.client.connect(world.at(2, from))).outcome;
    assert.equal(await outcome(first), 'connected');
    list(second);
    await sidecar.signal('SIGHUP');
    await sidecar.waitForLog(/reloaded/);
    assert.deepEqual([await outcome(first), await outcome(second)], ['timeout', 'connected']);

    // The largest pool has more rules than one transaction takes here.
    const largest = Array.from({ length: 24 }, (_, index) => ({
      name: `mx${index}.example.test`,
      addresses: [`192.0.2.${11 + index}`],
    }));
    await sidecar.restart(
      world.site.config({ ...QUIET, user: undefined, evidence: {}, mx: largest, rotation: { groups: 12 } }),
    );
    assert.equal((await sidecar.cli(['reload'])).code, 0);
    const rules = await host.run([...inside(), 'nft', 'list chain inet mxfallback primary_11_v6']);
    assert.equal(rules.stdout.match(/jump trapped_at_primary/g).length, 1);
    assert.deepEqual(await world.problems(sidecar), []);
  });
});
