import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import fc from 'fast-check';
import { parse } from 'smol-toml';
import { loadConfig, parseConfig } from '../../../src/config/load.js';
import { readAddresses, readDomains } from '../../../src/commands/init/answers.js';
import { makePool, whatIsPossible } from '../../../src/commands/init/pool.js';
import { shellWord } from '../../../src/commands/init/snippets.js';
import { configText } from '../../../src/commands/init/template.js';
import { scratch } from '../../fixtures.js';

const cli = (...args) => spawnSync(process.execPath, ['dist/cli.js', ...args], { encoding: 'utf8' });
const v4 = (count) => Array.from({ length: count }, (_, index) => `192.0.2.${index + 1}`);
const v6 = (count) => Array.from({ length: count }, (_, index) => `2001:db8::${index + 1}`);
const poolOf = (addresses) => makePool('example.test', readAddresses(addresses));
const texts = ({ hosts }) => hosts.map(({ addresses }) => addresses.map(({ text }) => text));

function init(addresses, ...more) {
  const file = join(scratch(), 'new', 'site.toml');
  return {
    file,
    ...cli('init', '-c', file, '--domain', 'example.test', '--address', addresses.join(), ...more),
  };
}

describe('init', () => {
  it('writes a configuration that check-config accepts, and prints what to add in a safe order', () => {
    const { file, status, stdout } = init(v4(2), '--addresses', v6(2).join(', '), '--domain', 'Bücher.TEST.');
    assert.equal(status, 0);
    assert.match(cli('check-config', '-c', file).stdout, /example.test, xn--bcher-kva.test; 2 MX.*observe/);
    const places = [
      `sh ${shellWord(resolve('postfix/pin-source.sh'))}`,
      'mx2.example.test. 3600 IN AAAA 2001:db8::2',
      'mx: mx2.example.test',
      `sh ${shellWord(resolve('postfix/connect.sh'))} milter`,
      'smtpd_milters = {',
      'INPUT_MAIL_FILTER(',
      'xn--bcher-kva.test. 600 IN MX 20 mx2.example.test.',
      'mxfallback serve --config',
    ].map((line) => stdout.indexOf(`\n${line}`));
    assert.ok(
      places.every((place, index) => place > (places[index - 1] ?? 0)),
      stdout,
    );
    assert.ok(stdout.includes(`inet:127.0.0.1:${loadConfig(file).milter.listen.port},`));
  });

  it('lets the service read the file under a strict umask', () => {
    const umask = process.umask(0o077);
    const { file } = init(v4(2));
    process.umask(umask);
    assert.deepEqual([statSync(file).mode & 0o777, statSync(join(file, '..')).mode & 0o777], [0o644, 0o755]);
  });

  it('overwrites nothing, and follows no link', () => {
    const [file, link, target] = ['a', 'b', 'c'].map((name) => join(scratch(), name));
    writeFileSync(file, 'mine');
    symlinkSync(target, link);
    for (const each of [file, link]) assert.equal(init(v4(2), '-c', each).status, 2);
    assert.deepEqual([readFileSync(file, 'utf8'), existsSync(target)], ['mine', false]);
  });

  it('exits with 2 and writes nothing when it lacks an answer, an address or a key', () => {
    for (const [result, pattern] of [
      [init([]), /needs --address, and there is no terminal/],
      [init(v4(1)), /nothing but the stages[^]*IPv6/],
      [init(v4(3), '--publish-command', 'true'), /Rotation needs 4/],
      [init(v4(4), '--publish-server', '192.0.2.53'), /--publish-key/],
    ]) {
      assert.match(result.stderr, pattern);
      assert.deepEqual([result.status, existsSync(join(result.file, '..'))], [2, false]);
    }
  });

  it('rotates only when told how to publish', () => {
    const fixed = JSON.parse(init(v4(6), '--json').stdout);
    assert.deepEqual([loadConfig(fixed.file).rotation, fixed.dns.mx.length], [undefined, 6]);
    const key = join(scratch(), 'update.key');
    writeFileSync(key, `key "k" { algorithm hmac-sha256; secret "${'A'.repeat(43)}="; };`);
    const flags = ['--publish-server', '192.0.2.53', '--publish-key', key, '--json'];
    const rotating = JSON.parse(init(v4(6), ...flags).stdout);
    const { rotation, publish } = loadConfig(rotating.file);
    assert.deepEqual([rotation.groups, publish.server.host, rotating.dns.mx], [2, '192.0.2.53', []]);
  });

  it('asks at a terminal, and again after a bad answer', function () {
    if (spawnSync('script', ['--version']).status !== 0) this.skip();
    const file = join(scratch(), 'site.toml');
    const command = `"${process.execPath}" dist/cli.js init -c "${file}"`;
    const input = `no_dot\nexample.test\n${v4(3).join(' ')}\n`;
    const { stdout } = spawnSync('script', ['-qec', command, '/dev/null'], { input, encoding: 'utf8' });
    assert.match(stdout, /"no_dot" is not a mail domain/);
    assert.equal(loadConfig(file).mx.length, 3);
  });

  it('pairs the families, and never gives up IPv4 for the sake of more hosts', () => {
    assert.deepEqual(texts(poolOf([...v6(3), ...v4(2), ...v4(1)])), [
      ['192.0.2.1', '2001:db8::1'],
      ['192.0.2.2', '2001:db8::2'],
    ]);
    assert.match(poolOf([...v4(3), ...v6(1)]).notes[0], /Not used: 2001:db8::1\. .*give 3 IPv6/);
    assert.throws(() => poolOf([...v4(1), ...v6(6)]), /do not make up for it/);
    assert.match(poolOf(v6(2)).notes[0], /senders without IPv6 cannot deliver/);
  });

  it('says what each number of hosts can do', () => {
    assert.match(whatIsPossible(2, false), /fallback check\. A third/);
    assert.match(whatIsPossible(3, false), /and a tertiary/);
    assert.match(whatIsPossible(4, false), /allow rotation\. That is off/);
  });

  it('refuses what is no domain or no address of a host', () => {
    for (const bad of ['192.0.2.1/24', '0.0.0.0', 'fe80::1', '224.0.0.1', 'mx'])
      assert.throws(() => readAddresses([bad]), /--address: /);
    for (const bad of ['a@example.test', 'a"b.test', '192.0.2.1'])
      assert.throws(() => readDomains([bad]), /--domain: /);
  });

  it('makes a valid configuration of any two or more addresses, with its state in /var/lib under /etc', () => {
    const sizes = [fc.integer({ min: 2, max: 30 }), fc.nat(30)];
    const property = fc.property(...sizes, fc.constantFrom('/etc/a', '/etcetera'), (four, six, directory) => {
      const file = `${directory}/site.toml`;
      const { hosts } = poolOf([...v4(four), ...v6(six)]);
      const config = parseConfig(parse(configText({ file, domains: ['example.test'], hosts })), file);
      assert.equal(config.mx.length, Math.min(four, 24));
      assert.equal(config.state_dir, directory === '/etc/a' ? '/var/lib/mxfallback' : '/etcetera/state');
    });
    fc.assert(property, { seed: 1, numRuns: 40 });
  });
});
