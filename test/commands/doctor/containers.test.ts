import assert from 'node:assert/strict';
import fc from 'fast-check';
import { judgePaths, parseListeners } from '../../../src/commands/doctor/firewall/containers.js';
import { ip, SEED, testConfig } from '../../fixtures.js';

function judged(programs, { forwarded, backend, proxyProtocol }) {
  const paths = ['192.0.2.10', '192.0.2.11'].map((text) => ({
    address: { ...ip(text), name: 'mx.example.test', device: 'eth0' },
    forwarded,
    listener: programs && { address: '*', programs },
  }));
  return judgePaths(testConfig({ gate: { backend } }), paths, proxyProtocol)
    .map((note) => `${note.severity} ${note.code ?? 'skipped'}`)
    .join();
}

describe('doctor, on what stands between the sender and the MTA', () => {
  const CASES = [
    ['Postfix', ['smtpd', 'master'], {}, ''],
    ['Sendmail, with the smtp backend', ['sendmail-mta'], { backend: 'smtp' }, ''],
    ['an MTA that systemd starts', ['systemd', 'exim4'], {}, ''],
    ["Docker's proxy", ['docker-proxy'], {}, 'error sender-hidden'],
    ['rootless Docker', ['rootlesskit'], {}, 'error sender-hidden'],
    ['rootless Podman', ['rootlessport'], {}, 'error sender-hidden'],
    ["systemd's proxy", ['systemd', 'systemd-socket-'], {}, 'error sender-hidden'],
    ['HAProxy', ['haproxy'], {}, 'warning sender-hidden'],
    ['HAProxy, where Postfix expects the PROXY protocol', ['haproxy'], { proxyProtocol: true }, ''],
    ['socat, which cannot speak that', ['socat'], { proxyProtocol: true }, 'error sender-hidden'],
    ['a program that it does not know', ['pasta'], {}, 'warning skipped'],
    ['a program that it may not see', [], {}, 'warning skipped'],
    ['DNAT past a proxy', ['docker-proxy'], { forwarded: true }, ''],
    ['DNAT and the smtp backend', undefined, { forwarded: true, backend: 'smtp' }, 'error mx-hidden'],
    ['what may be DNAT past a proxy', ['docker-proxy'], { forwarded: undefined }, 'warning skipped'],
    ['what may be DNAT past the MTA', ['master'], { forwarded: undefined }, ''],
  ];
  for (const [what, programs, changes, expected] of CASES) {
    it(`gives ${expected || 'nothing'} for ${what}`, () => {
      assert.equal(judged(programs, { forwarded: false, backend: 'nftables', ...changes }), expected);
    });
  }

  it('reads the listeners that ss prints', () => {
    const output = [
      'LISTEN 0      100          0.0.0.0:25   0.0.0.0:* users:(("smtpd",pid=9,fd=6),("master",pid=7,fd=13))',
      'LISTEN 0      4096            [::]:25      [::]:* users:(("docker-proxy",pid=8,fd=4))',
      'LISTEN 0      4096               *:25         *:*',
      'LISTEN 0      5    192.0.2.10%eth0:25   0.0.0.0:* users:(("a b",pid=5,fd=3))',
      'LISTEN 0      5 [::ffff:192.0.2.11]:25        *:* users:(("java",pid=4,fd=3))',
    ];
    assert.deepEqual(parseListeners(output.join('\n')), [
      { address: '0.0.0.0', programs: ['smtpd', 'master'] },
      { address: '::', programs: ['docker-proxy'] },
      { address: '*', programs: [] },
      { address: '192.0.2.10', programs: ['a b'] },
      { address: '192.0.2.11', programs: ['java'] },
    ]);
  });

  it('finds the address and the program in any such line', () => {
    const address = fc.oneof(fc.ipV4(), fc.ipV6());
    fc.assert(
      fc.property(address, fc.stringMatching(/^[\w .:()-]{1,15}$/), (text, name) => {
        const local = text.includes(':') ? `[${text}]` : text;
        const line = `LISTEN 0 100 ${local}:25 *:* users:(("${name}",pid=1,fd=3))\n`;
        assert.deepEqual(parseListeners(line), [{ address: ip(text).text, programs: [name] }]);
      }),
      SEED,
    );
  });
});
