import assert from 'node:assert/strict';
import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import {
  addSite,
  CHECKOUT,
  describeLab,
  RESOLVER,
  Sidecar,
  startNsd,
  startPostfix,
  startRedis,
  startSendmail,
  startUnbound,
  stubsFor,
} from './harness/index.js';

const UNIT = '/etc/systemd/system/mxfallback.service';
const SENDMAIL_CF = '/etc/mail/sendmail.cf';
const PINNED = 'O ClientPortOptions=Family=inet, Address=192.0.2.51\n';
const AS_USER = ['setpriv', '--reuid', 'mxfallback', '--regid', 'mxfallback', '--clear-groups'];
const WEB = `
  const { readFileSync: read } = require('fs');
  require('https')
    .createServer({ key: read('/etc/lab.key'), cert: read('/etc/lab.crt') }, (_, response) => response.end(read('/etc/policy')))
    .listen(443);`;
const policy = (mode, ...names) =>
  ['version: STSv1', `mode: ${mode}`, ...names.map((name) => `mx: ${name}`), ''].join('\r\n');

/** As a careful postmaster writes one. */
const STRICT_FIREWALL = `
  table inet filter {
    set ports { type inet_service; flags interval; elements = { 22, 24-26, 53, 443 } }
    set banned { type ipv4_addr; elements = { 203.0.113.9 } }
    chain early { type filter hook prerouting priority -300; udp dport 53 notrack; fib saddr . iif oif missing drop; }
    chain outside {
      ip saddr @banned drop
      tcp flags & (fin | syn | rst | ack) != syn ct state new drop
      tcp flags syn limit rate over 1000/second drop
      meta l4proto { icmp, ipv6-icmp, udp } accept
      tcp dport @ports accept
    }
    chain input {
      type filter hook input priority 0; policy drop;
      ct mark set ct mark & 0xffffff00 | 1
      ct state vmap { established : accept, related : accept, invalid : drop }
      iifname vmap { "lo" : accept, "eth0" : jump outside }
    }
  }`;
const strictIptables = (tool) => `
  ${tool} -N mail
  ${tool} -A mail -s 203.0.113.9 -j REJECT
  ${tool} -A mail -p tcp -m multiport --dports 25,53,443 -m comment --comment "not -j DROP" -j ACCEPT
  ${tool} -A INPUT -i lo -j ACCEPT
  ${tool} -A INPUT -p udp -j ACCEPT
  ${tool} -A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT
  ${tool} -A INPUT -p tcp ! --syn -j DROP
  ${tool} -A INPUT -j mail
  ${tool} -P INPUT DROP
  ${tool} -t mangle -A PREROUTING -j CONNMARK --set-mark 1/0xff`;

describeLab('doctor', (lab) => {
  let site, host, other, sidecar, postfix;
  const env = { NODE_EXTRA_CA_CERTS: '/etc/lab.crt' };
  const healthy = (changes) => site.config({ rotation: {}, gate: { mark_shift: 24 }, ...changes });

  /** Runs doctor on a configuration, and checks that its exit status fits its findings. */
  async function doctor(config, { on = host, ...options } = {}) {
    const asker = config ? new Sidecar(on, config, { directory: '/etc/other', env, ...options }) : sidecar;
    return parsed(await asker.cli(['doctor', '--json']));
  }
  function parsed({ stdout, code }) {
    const result = JSON.parse(stdout);
    assert.equal(code, result.findings.some(({ severity }) => severity === 'error') ? 1 : 0, stdout);
    const of = (check) => result.findings.filter((each) => each.check === check);
    return {
      ...result,
      codes: (check) => [...new Set(of(check).map(({ code, severity }) => `${severity} ${code}`))].sort(),
      text: (check) =>
        of(check)
          .map(({ message }) => message)
          .join('\n'),
    };
  }
  async function withFile(on, file, change, body) {
    const write = (text) => {
      on.writeFile(file, text);
      // Postfix waits for a fresh file to stop changing.
      utimesSync(on.path(file), 1e9, 1e9);
    };
    const before = on.readFile(file);
    write(change(before));
    return body().finally(() => write(before));
  }

  before(async () => {
    site = await addSite(lab, { size: 4 });
    ({ host } = site);
    await host.install('openssl');
    const resolver = await lab.host('resolver', { addresses: [RESOLVER, '192.0.2.3'] });
    const dns = await lab.host('dns', { addresses: ['192.0.2.4'] });
    other = await lab.host('mx.other.test', { addresses: ['192.0.2.51', '192.0.2.52'], resolver: RESOLVER });
    const zone = `$ORIGIN other.test.\n$TTL 60\n@ SOA ns root 1 60 60 60 60\n@ NS ns\nns A 192.0.2.4
      @ MX 10 a\n@ MX 20 b\n@ MX 90 backup\nbackup A 192.0.2.90\na A 192.0.2.51\nb A 192.0.2.52\nmx A 192.0.2.51
      _mta-sts TXT "v=STSv1; id=1"\nmta-sts A ${site.nameserver}\n`.replace(/^ +/gm, '');
    const records = [
      '_mta-sts.example.test. TXT "v=STSv1; id=1"',
      `mta-sts.example.test. A ${site.nameserver}`,
    ];
    await Promise.all([
      startNsd(dns, { domain: 'other.test', text: zone }),
      startUnbound(resolver, { stubs: { ...stubsFor([site]), 'other.test': '192.0.2.4' }, records }),
      host.install('iptables'),
      host.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab -keyout /etc/lab.key \
        -out /etc/lab.crt -addext 'subjectAltName=DNS:*.example.test,DNS:mta-sts.other.test'`),
    ]);
    host.addUser('mxfallback');
    host.writeFile('/etc/policy', policy('enforce', '*.example.test'));
    host.writeFile(UNIT, readFileSync(join(CHECKOUT, 'examples/mxfallback.service')));
    host.spawn(['node', '-e', WEB], { cwd: '/' });
    const main = [
      'smtpd_tls_security_level = may',
      'smtpd_tls_chain_files = /etc/lab.key /etc/lab.crt',
      'smtp_bind_address = 192.0.2.10',
      'smtp_bind_address6 = 2001:db8::11',
    ];
    sidecar = new Sidecar(host, healthy(), { env });
    [postfix] = await Promise.all([
      startPostfix(host, { domains: [site.domain], milter: true, policy: true, main }),
      startSendmail(other, { milter: true }),
      sidecar.start(),
      host.waitForPort(443),
    ]);
    other.writeFile('/etc/lab.crt', host.readFile('/etc/lab.crt'));
    other.writeFile(SENDMAIL_CF, `${other.readFile(SENDMAIL_CF)}${PINNED}`);
  });

  it('finds nothing on a healthy site behind strict firewalls, and leaves no mail and no known sender', async () => {
    await host.run(['nft', '-f', '-'], { input: STRICT_FIREWALL });
    await host.sh(['iptables-nft', 'iptables-legacy'].map(strictIptables).join('\n'));
    const { findings, skipped, passed } = await doctor();
    assert.deepEqual([findings, skipped, passed.length], [[], [], 14]);
    const { sets, refused } = JSON.parse((await sidecar.cli(['status', '--json'])).stdout);
    assert.deepEqual([sets.filter(({ size }) => size > 0), Object.values(refused).filter(Boolean)], [[], []]);
    assert.doesNotMatch(postfix.log, /data=|from=</);
  });

  it('finds a shut port, notrack and an overwritten mark in each kind of firewall', async () => {
    await host.sh(`
      nft 'insert rule inet filter outside ip6 daddr 2001:db8::12 tcp dport 25 reject
        add rule inet filter early tcp dport { 25, 80 } notrack
        insert rule inet filter input ct state new ct mark set 7'
      for tool in iptables-nft iptables-legacy; do
        $tool -D mail 2
        $tool -t raw -A OUTPUT -p tcp --sport 25 -j CT --notrack
        $tool -t mangle -A POSTROUTING -j CONNMARK --save-mark
      done`);
    const result = await doctor().finally(() =>
      host.sh(`for tool in iptables-nft iptables-legacy; do
          $tool -P INPUT ACCEPT
          for table in filter raw mangle; do $tool -t $table -F; done
        done
        nft delete table inet filter`),
    );
    const found = result.findings.filter(({ check }) => check === 'firewall');
    for (const firewall of ['table inet filter', 'iptables-nft', 'iptables-legacy']) {
      const codes = new Set(
        found.filter(({ message }) => message.includes(firewall)).map(({ code }) => code),
      );
      assert.deepEqual([...codes].sort(), ['firewall-blocks', 'firewall-mark', 'firewall-notrack'], firewall);
    }
    assert.deepEqual(result.text('firewall').match(/\S+(?= is shut by table inet)/g), ['2001:db8::12']);
  });

  it('finds a missing address, uneven families, and records and names that do not fit the pool', async () => {
    const mx = [
      { name: 'mx1.example.test', addresses: ['192.0.2.11'] },
      { name: 'mx.deep.example.test', addresses: ['192.0.2.12', '2001:db8::99'] },
    ];
    const { codes, text } = await doctor(site.config({ mx }));
    assert.deepEqual(
      ['addresses', 'families', 'mx-records', 'host-records', 'mta-sts', 'certificates'].flatMap(codes),
      [
        'error address-missing',
        'error uneven-families',
        'error mx-differs',
        'error mx-address-differs',
        'error mta-sts-name-missing',
        'error certificate-name-missing',
      ],
    );
    assert.match(text('addresses'), /^2001:db8::99 [^\n]*$/);
    assert.match(text('host-records'), /mx1.example.test has AAAA 2001:db8::11 in DNS/);
    assert.match(text('mta-sts'), /lacks mx.deep.example.test\./);
    assert.match(text('certificates'), /cover mx.deep.example.test,/);
  });

  it("finds an IPv6 address of today's MX hosts, where the pool has none", async () => {
    const mx = site.mx.map(({ name, addresses }) => ({
      name: `new-${name}`,
      addresses: addresses.slice(0, 1),
    }));
    const { codes, text } = await doctor(site.config({ mx }));
    assert.deepEqual(codes('outside-pool'), ['error mx-address-outside']);
    assert.match(text('outside-pool'), /gets mail at 2001:db8::1\d .*The pool has no IPv6/);
  });

  it('finds an MTA that does not listen, and a missing nft', async () => {
    const { codes } = await doctor(healthy({ gate: { port: 2525, nft: '/usr/sbin/no-nft' } }));
    assert.deepEqual(['listening', 'capabilities'].flatMap(codes), [
      'error mta-not-listening',
      'error nft-missing',
    ]);
  });

  it('finds Postfix hooks that fail closed, and a master.cf that undoes them', async () => {
    const closed = (text) => text.replaceAll(/, default_action=\w+/g, '');
    const { findings } = await withFile(host, '/etc/postfix/main.cf', closed, doctor);
    assert.deepEqual(
      findings.map(({ code }) => code),
      ['hook-fails-closed', 'hook-fails-closed'],
    );
    const undone = (text) => text.replace(/^smtp +inet.*/m, '$& -o smtpd_milters= -o mxfallback_policy=');
    const { codes, ok } = await withFile(host, '/etc/postfix/master.cf', undone, doctor);
    assert.deepEqual([codes('wiring'), ok], [['error mta-not-wired'], false]);
  });

  it("judges capabilities by the service, not by root's", async () => {
    host.writeFile(
      `${UNIT}.d/override.conf`,
      '[Service]\nAmbientCapabilities=\nAmbientCapabilities=CAP_NET_BIND_SERVICE\n',
    );
    const { text } = await doctor().finally(() => host.sh(`rm -r ${UNIT}.d`));
    assert.match(text('capabilities'), /^mxfallback.service lacks CAP_NET_ADMIN[^\n]*$/);
  });

  it("skips what the sidecar's user may not see, and counts its own capabilities only without a unit", async () => {
    const state_dir = '/var/lib/mxfallback';
    await host.sh(`install -d -o mxfallback ${state_dir}`);
    const user = await doctor(healthy({ state_dir }), { wrapper: AS_USER });
    assert.deepEqual(
      user.findings.map(({ code }) => code),
      ['capability-missing', 'capability-missing'],
    );
    assert.deepEqual(
      user.skipped.map(({ severity, reason }) => `${severity}: ${reason}`),
      [
        'note: the order of the rotating set was not checked: the sidecar is stopped',
        'warning: nft needs root',
        'warning: iptables-legacy needs root',
        "warning: trying the gate's rules needs root",
        'note: cannot see whether the MTA asks the sidecar: it is stopped',
      ],
    );
    const root = await doctor(healthy({ state_dir }));
    assert.deepEqual(
      [root.findings, root.skipped.map(({ check }) => check)],
      [[], ['mx-records', 'dialogue', 'capabilities']],
    );
  });

  it("leaves other nodes' addresses alone, and finds a clock that is off", async () => {
    await startRedis(other, 'secret');
    const mx = [...site.mx.slice(0, 3), { ...site.mx[3], addresses: ['192.0.2.99', '2001:db8::99'] }];
    const config = healthy({ mx, store: 'redis://:secret@192.0.2.51' });
    const { passed, skipped, codes } = await doctor(config);
    assert.deepEqual(
      [['addresses', 'listening'].filter((check) => !passed.includes(check)), codes('clock')],
      [[], []],
    );
    assert.deepEqual(
      skipped.flatMap(({ check, reason }) => (check === 'clock' ? reason : [])),
      ["the other nodes' clocks were not compared: the sidecar is stopped"],
    );
    host.writeFile('/etc/clock.cjs', 'const { now } = Date; Date.now = () => now() + 3_600_000;');
    const { text } = await doctor(config, { env: { NODE_OPTIONS: '--require /etc/clock.cjs' } });
    assert.match(text('clock'), /^The clock of redis:\/\/192.0.2.51\/0 is 3\d+ s behind/);
  });

  describe('with Sendmail and DNS kept by hand, before the first start', () => {
    const config = (port = 8894) => ({
      domains: ['other.test'],
      mx: ['a', 'b'].map((name, index) => ({
        name: `${name}.other.test`,
        addresses: [`192.0.2.5${index + 1}`],
      })),
      gate: { backend: 'smtp' },
      milter: { listen: `127.0.0.1:${port}` },
    });
    const all = ({ findings }) => findings.map(({ severity, code }) => `${severity} ${code}`);

    it('finds a backup MX, a policy on trial and a milter at another port', async () => {
      host.writeFile('/etc/policy', policy('testing', 'a.other.test'));
      const result = await doctor(config(8895), { on: other });
      assert.deepEqual(all(result), [
        'error backup-mx',
        'warning mta-sts-name-missing',
        'error mta-not-wired',
      ]);
    });

    it('finds a filter that fails closed, and no STARTTLS under MTA-STS', async () => {
      host.writeFile('/etc/policy', policy('enforce', '*.other.test'));
      const closed = (text) => text.replace(/^Xmxfallback,/m, '$& F=T,');
      const result = await withFile(other, SENDMAIL_CF, closed, () => doctor(config(), { on: other }));
      assert.deepEqual(all(result), ['error backup-mx', 'error starttls-missing', 'error hook-fails-closed']);
    });

    it('finds a milter ahead of ours, one that is left out, a long pause and an outbound address that may change', async () => {
      const change = (text) =>
        text
          .replace(
            PINNED,
            'Xfirst, S=inet:1@localhost\nXidle, S=inet:2@localhost\nSgreet_pause\nR$*\t\t$# 15000\n',
          )
          .replace(/^O InputMailFilters=/m, '$&first, ');
      const { codes } = await withFile(other, SENDMAIL_CF, change, () => doctor(config(), { on: other }));
      assert.deepEqual(['wiring', 'source-address'].flatMap(codes), [
        'error fallback-broken',
        'warning milter-order',
        'warning setting-replaced',
        'warning source-address-unpinned',
      ]);
    });

    it('fails for a missing capability alone', async () => {
      other.addUser('mxfallback');
      other.writeFile(
        UNIT,
        '[Service]\nUser=mxfallback\nExecStart=mxfallback serve -c /etc/other/mxfallback.toml\n',
      );
      const changes = { gate: { nft: '/bin/true' }, resolver: { servers: '127.0.0.1' } };
      const result = await doctor({ ...config(), ...changes }, { on: other }).finally(() =>
        other.sh(`rm ${UNIT}`),
      );
      assert.deepEqual(all(result), ['error capability-missing']);
    });

    it('skips DNS without a resolver, and finds nothing in the shipped lines', async () => {
      const { findings, passed } = await doctor(
        { ...config(), resolver: { servers: '127.0.0.1' } },
        { on: other },
      );
      assert.deepEqual(
        [findings, passed],
        [[], ['files', 'addresses', 'families', 'listening', 'wiring', 'source-address', 'capabilities']],
      );
    });
  });
});
