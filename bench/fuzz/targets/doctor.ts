// What `doctor` reads from other programs and their files.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { decodeText } from '../../../src/base/text.js';
import { judgeTable } from '../../../src/commands/doctor/firewall/check.js';
import { parseListeners } from '../../../src/commands/doctor/firewall/containers.js';
import { parseIptables } from '../../../src/commands/doctor/firewall/iptables.js';
import { parseNftTable, parseTableNames } from '../../../src/commands/doctor/firewall/nftables.js';
import { routeOf } from '../../../src/commands/doctor/firewall/route.js';
import type { Table } from '../../../src/commands/doctor/firewall/walk.js';
import { parsePolicy, permits } from '../../../src/commands/doctor/mta-sts-policy.js';
import type { Hook } from '../../../src/commands/doctor/mta/hook.js';
import { networksOf } from '../../../src/commands/doctor/mta/match-list.js';
import { hooksOf, parseSettings, serversOn } from '../../../src/commands/doctor/mta/postfix.js';
import { parseSendmail, sendmailIn } from '../../../src/commands/doctor/mta/sendmail.js';
import { splitShell } from '../../../src/commands/doctor/service/commands.js';
import { parseUnit, usesFile } from '../../../src/commands/doctor/unit.js';
import { ip, testConfig } from '../../../test/fixtures.js';
import { isConfigError, isPlainError, type Targets } from '../target.js';

const config = testConfig({ gate: { backend: 'nftables', mark_shift: 24 } });

/** Rules are read only as a packet meets them. */
function follow(tables: readonly Table[]): number {
  for (const text of ['192.0.2.10', '2001:db8::10']) {
    const address = { ...ip(text), name: 'mx1.example.test', device: 'eth0' };
    routeOf(tables, address, 25);
    for (const table of tables) for (const note of judgeTable(config, table, address)) assert.ok(note);
  }
  return tables.filter(({ chains }) => chains.size > 0).length;
}

const reaching = (hooks: readonly Hook[]): number =>
  hooks.filter(
    ({ reaches }) =>
      reaches({ kind: 'unix', path: '/run/m.sock' }) ||
      reaches({ kind: 'tcp', host: '127.0.0.1', port: 8894 }),
  ).length;

const IPTABLES = `*nat
:PREROUTING ACCEPT [0:0]
-A PREROUTING -d 192.0.2.10/32 -p tcp -m addrtype --dst-type LOCAL -j DNAT --to-destination 172.17.0.2:25
*filter
:INPUT DROP [0:0]
:own - [0:0]
-A INPUT -i eth+ -m conntrack --ctstate NEW,ESTABLISHED -j own
-A INPUT -j CONNMARK --set-xmark 0x1/0xff
-A own ! -s 198.51.100.0/24 -p tcp -m multiport --dports 25,1024:65535 -m comment --comment "a \\" b" -j ACCEPT
-A own -d 2001:db8::/32 -p tcp --tcp-flags SYN,ACK SYN -j RETURN
COMMIT
`;
const field = (protocol: string, name: string) => ({ payload: { protocol, field: name } });
const is = (left: object, right: unknown) => ({ match: { op: '==', left, right } });
const MARK = { ct: { key: 'mark' } };
const nftTable = (hook: string, ...rules: object[][]): string =>
  JSON.stringify({
    nftables: [
      { table: { family: 'inet', name: 't' } },
      { set: { name: 'ports', elem: [25, { range: [1, 9] }] } },
      { chain: { name: 'c', hook, prio: 0, policy: 'drop' } },
      ...rules.map((expr, handle) => ({ rule: { chain: 'c', handle, expr } })),
    ],
  });

export const targets: Targets = {
  iptables: {
    samples: [IPTABLES],
    run: (bytes) =>
      follow(([4, 6] as const).flatMap((family) => parseIptables(bytes.toString(), 'iptables', family))),
  },
  nft: {
    samples: [
      nftTable('input', [
        is(field('ip', 'daddr'), { prefix: { addr: '192.0.2.0', len: 24 } }),
        is(field('tcp', 'dport'), '@ports'),
        { accept: null },
      ]),
      nftTable(
        'input',
        [{ vmap: { key: { ct: { key: 'state' } }, data: { set: [['new', { jump: { target: 'c' } }]] } } }],
        [is({ '&': [field('tcp', 'flags'), ['syn', 'ack']] }, 'syn'), { reject: null }],
      ),
      nftTable(
        'prerouting',
        [{ mangle: { key: MARK, value: { '|': [MARK, 1] } } }],
        [
          is(
            { concat: [{ meta: { key: 'iifname' } }, field('th', 'dport')] },
            { set: [{ concat: ['eth0', 25] }] },
          ),
          { dnat: { addr: '172.17.0.2', port: 25 } },
        ],
      ),
    ],
    declared: (error) => error instanceof SyntaxError,
    run: (bytes) => follow([parseNftTable(bytes.toString())]) && parseTableNames(bytes.toString()).length,
  },
  postconf: {
    samples: [
      `smtp inet n - y - 1 postscreen
smtpd pass - - y - - smtpd
[::1]:25 inet n - y - - smtpd
mynetworks = 127.0.0.0/8 ![::1]/128 inline:{ 192.0.2.1=x, { 192.0.2.2 = y } } static:all
queue_directory = /var/spool/postfix
smtpd_milters = { inet:127.0.0.1:8894, default_action=accept }, unix:a/b
smtpd_restriction_classes = own
own = warn_if_reject reject, check_policy_service inet:localhost:10031
smtpd_recipient_restrictions = permit_mynetworks, check_client_access hash:x, own, permit
`,
    ],
    // A list may name a file that cannot be read.
    declared: isConfigError,
    run(bytes) {
      const settings = parseSettings(bytes.toString());
      const setting = (name: string): string => settings.get(name) ?? '';
      const found = [
        serversOn(bytes.toString(), 25).length,
        reaching(hooksOf(setting)),
        networksOf(setting('mynetworks')).blocks.length,
      ];
      return found.every(Boolean);
    },
  },
  'sendmail-cf': {
    samples: [
      'O InputMailFilters=a, b\nO DaemonPortOptions=Name=MTA, Port=smtp\nO ClientPortOptions=Family=inet6, Addr=2001:db8::1\nXa, S=inet:8894@localhost,\n\tF=T, T=R:10s\nXb, S=local:/run/m.sock\nXc, S=inet6:1@::1\nSgreet_pause\n# c\nR$*\t$# 5000\n',
    ],
    declared: isPlainError,
    run(bytes) {
      const text = decodeText(bytes);
      assert.ok(sendmailIn(text, 'sendmail.cf', 25).greetPause >= 0);
      return reaching(parseSendmail(text, 25).flatMap(({ hooks }) => hooks));
    },
  },
  // With the other short things that it reads about the service: shell commands, and the output of `ss`.
  unit: {
    samples: [
      readFileSync('examples/mxfallback.service', 'utf8'),
      'ExecStart=A=1 exec node "a b" --config=%E/m.toml 2>&1 | tee x; cd / # c\nEnvironment="PATH=/bin" \\\n A=1\nAmbientCapabilities=~CAP_CHOWN\n',
      'LISTEN 0 100 [::]:25 [::]:* users:(("master",pid=1,fd=13))\n',
    ],
    run(bytes) {
      const text = decodeText(bytes);
      const unit = parseUnit(text);
      unit.grants('CAP_NET_ADMIN');
      usesFile(unit, '/etc/m.toml');
      return splitShell(unit.command).commands.length + parseListeners(text).length;
    },
  },
  'mta-sts': {
    samples: [
      'version: STSv1\r\nmode: enforce\r\nmx: *.example.test.\r\nmx: mx.example.org\r\nmax_age: 86400\r\n',
    ],
    declared: isPlainError,
    run: (bytes) => permits(parsePolicy(decodeText(bytes)), 'mx1.example.test'),
  },
};
