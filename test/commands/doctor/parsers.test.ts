import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { decodeText } from '../../../src/base/text.js';
import { judgeTable } from '../../../src/commands/doctor/firewall/check.js';
import { parseIptables } from '../../../src/commands/doctor/firewall/iptables.js';
import { parseNftTable } from '../../../src/commands/doctor/firewall/nftables.js';
import { parseUnit } from '../../../src/commands/doctor/unit.js';
import { hooksOf, serversOn } from '../../../src/commands/doctor/mta/postfix.js';
import { parseSendmail } from '../../../src/commands/doctor/mta/sendmail.js';
import { ip, savedForms, SEED, testConfig } from '../../fixtures.js';
import { routeOf } from '../../../src/commands/doctor/firewall/route.js';
import { parsePolicy, permits } from '../../../src/commands/doctor/mta-sts-policy.js';

const config = testConfig({ gate: { backend: 'nftables', mark_shift: 24 } });
const address = { ...ip('192.0.2.10'), name: 'mx1.example.test', device: 'eth0' };
const outcome = (table) =>
  [...new Set([...judgeTable(config, table, address)].map(({ code }) => code ?? 'skipped'))].join();
const filter = (policy, ...rules) =>
  outcome(
    parseIptables(
      ['*filter', `:INPUT ${policy} [0:0]`, ':own - [0:0]', ...rules.map((rule) => `-A ${rule}`)].join('\n'),
      'iptables',
      4,
    )[0],
  );

describe('reading a firewall', () => {
  it('follows jumps, gotos and returns', () => {
    assert.equal(filter('DROP', 'INPUT -j own', 'INPUT -j ACCEPT', 'own -j RETURN', 'own -j DROP'), '');
    assert.equal(filter('DROP', 'INPUT -g own', 'INPUT -j ACCEPT'), 'firewall-blocks');
  });

  it('counts a port that is open to a few as shut, and a ban of a few as open', () => {
    assert.equal(filter('DROP', 'INPUT -s 198.51.100.0/24 -j ACCEPT'), 'firewall-blocks');
    assert.equal(filter('ACCEPT', 'INPUT ! -s 198.51.100.0/24 -j DROP'), 'firewall-blocks');
    assert.equal(filter('ACCEPT', 'INPUT -m set --match-set bad src -j DROP'), '');
  });

  it('does not guess at what it cannot work out', () => {
    assert.equal(filter('DROP', 'INPUT -m mark --mark 0x1 -j ACCEPT'), 'skipped');
    assert.equal(filter('ACCEPT', 'INPUT -j NFQUEUE'), 'skipped');
    assert.equal(
      filter('ACCEPT', 'INPUT -m mark --mark 0x1 -j CONNMARK --set-xmark 0x1/0xffffffff'),
      'skipped',
    );
  });

  it('goes on past a translation to something that is no address', () => {
    const rules = '*nat\n:PREROUTING ACCEPT\n-A PREROUTING -j DNAT --to-destination 172.17..0.2:25';
    assert.equal(routeOf(parseIptables(rules, 'iptables', 4), address, 25).hook, 'forward');
  });

  it('does not guess at a prefix that is longer than its address', () => {
    for (const bits of ['33', '1e999', '-1', 'x'])
      assert.equal(filter('ACCEPT', `INPUT -d 192.0.2.10/${bits} -j DROP`), 'skipped', bits);
  });

  it('reads a table whose family or priority makes no sense', () => {
    const chain = { name: 'c', hook: 'input', prio: { toString: 0 }, policy: 'drop' };
    const nftables = [{ table: { family: '__proto__', name: 't' } }, { chain }];
    assert.deepEqual(parseNftTable(JSON.stringify({ nftables })).families, []);
  });

  it('objects to a mark only if its mask touches our bits', () => {
    const property = fc.property(fc.nat(31), (bit) => {
      const found = filter('ACCEPT', `INPUT -j CONNMARK --set-xmark 0x0/0x${(2 ** bit).toString(16)}`);
      assert.equal(found, bit >= 24 && bit < 30 ? 'firewall-mark' : '');
    });
    fc.assert(property, SEED);
  });

  it('never calls a port shut by a rule that it cannot read', () => {
    const property = fc.property(fc.jsonValue(), fc.jsonValue(), (left, right) => {
      const expr = [{ match: { op: '==', left, right } }, { drop: null }];
      const nftables = [
        { table: { family: 'inet', name: 't' } },
        { chain: { name: 'c', hook: 'input', prio: 0, policy: 'accept' } },
        { rule: { chain: 'c', handle: 1, expr } },
      ];
      assert.match(outcome(parseNftTable(JSON.stringify({ nftables }))), /^(skipped)?$/);
    });
    fc.assert(property, SEED);
  });
});

describe('reading an MTA-STS policy', () => {
  it('gives the same however it was saved, and lets a wildcard stand for one label', () => {
    for (const bytes of Object.values(savedForms('version: STSv1\nmode: enforce\nmx:  *.Example.TEST.\n'))) {
      const policy = parsePolicy(decodeText(bytes));
      const names = ['a.example.test', 'a.b.example.test', 'example.test'];
      assert.deepEqual(
        names.map((name) => permits(policy, name)),
        [true, false, false],
      );
    }
  });

  it('refuses any other page', () => {
    fc.assert(
      fc.property(fc.string(), (text) => assert.throws(() => parsePolicy(text), /not an MTA-STS/)),
      SEED,
    );
  });
});

describe('reading a systemd unit', () => {
  const shipped = readFileSync('examples/mxfallback.service', 'utf8');
  const grants = (more) => parseUnit(`${shipped}\n${more}`).grants('CAP_NET_ADMIN');

  it('gets past any number of empty lines', () => {
    assert.equal(parseUnit(`${'\n'.repeat(300_000)}User=a\n  # User=b`).user, 'a');
  });

  it('adds lines up, and starts again after an empty one', () => {
    const keeps = [
      '',
      'AmbientCapabilities=CAP_CHOWN',
      'AmbientCapabilities=\nUser=root',
      '#AmbientCapabilities=',
    ];
    const loses = [
      'AmbientCapabilities=',
      'CapabilityBoundingSet=~CAP_NET_ADMIN',
      'User=root\nCapabilityBoundingSet=',
    ];
    assert.deepEqual([keeps.filter(grants), loses.filter(grants)], [keeps, []]);
  });
});

describe("reading an MTA's hooks", () => {
  it('finds the smtpd behind postscreen, and none for submission or loopback', () => {
    const master = [
      'smtp inet n - y - 1 postscreen',
      'smtpd pass - - y - - smtpd',
      'submission inet n - y - - smtpd',
      '127.0.0.1:25 inet n - y - - smtpd',
    ];
    assert.deepEqual(serversOn(master.join('\n'), 25), ['smtpd/pass']);
  });

  it("takes Postfix's default action, its chroot, and a permit that comes first", () => {
    const settings = {
      smtpd_milters: 'unix:/mxfallback/milter.sock',
      milter_default_action: 'accept',
      queue_directory: '/var/spool/postfix',
      smtpd_recipient_restrictions: 'permit, check_policy_service inet:127.0.0.1:10031',
    };
    const [hook, ...others] = hooksOf((key) => settings[key] ?? '');
    assert.ok(hook.reaches({ kind: 'unix', path: '/var/spool/postfix/mxfallback/milter.sock' }));
    assert.deepEqual([hook.mendToFailOpen, others], [undefined, []]);
  });

  it('gets past a service with a very long name', () => {
    const master = `${'a'.repeat(500_000)} inet n - y - - smtpd\nsmtp inet n - y - - smtpd`;
    assert.deepEqual(serversOn(master, 25), ['smtp/inet']);
  });

  it('reads a bounded number of daemons, and each filter once', () => {
    const daemons = 'O DaemonPortOptions=Name=MTA\n'.repeat(500);
    const services = parseSendmail(`O InputMailFilters=a,a\n${daemons}Xa, S=inet:1@localhost`, 25);
    assert.deepEqual([services.length, services[0].hooks.length], [100, 1]);
  });

  it('counts only the filters that Sendmail is told to use, at their own port', () => {
    const property = fc.property(fc.integer({ min: 1, max: 65_534 }), (port) => {
      const text = `O InputMailFilters=a\nXa, S=inet:${port}@localhost,\n\tT=R:10s\nXb, S=inet:${port + 1}@localhost\n`;
      const [{ hooks }] = parseSendmail(text, 25);
      const reached = (port) => hooks.map((hook) => hook.reaches({ kind: 'tcp', host: '127.0.0.1', port }));
      assert.deepEqual(
        [reached(port), reached(port + 1), hooks[0].mendToFailOpen],
        [[true], [false], undefined],
      );
    });
    fc.assert(property, SEED);
  });
});
