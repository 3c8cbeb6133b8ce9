import assert from 'node:assert/strict';
import { execFile, spawnSync } from 'node:child_process';
import {
  appendFileSync,
  chmodSync,
  existsSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { parse } from 'smol-toml';
import { loadConfig, parseConfig } from '../../../src/config/load.js';
import { readAddresses, readDomains } from '../../../src/commands/init/answers.js';
import { makePool, whatIsPossible } from '../../../src/commands/init/pool.js';
import { shellWord } from '../../../src/commands/init/snippets.js';
import { configText } from '../../../src/commands/init/template.js';
import { scratch } from '../../fixtures.js';
import { serveZone } from './site.js';

let dns, env;

/** With a postconf that fails, whatever this machine has. */
function run(program, args, input = '', PATH = env.PATH) {
  return new Promise((done) => {
    const child = execFile(program, args, { env: { ...env, PATH } }, (_, stdout, stderr) =>
      done({ status: child.exitCode, stdout, stderr }),
    );
    child.stdin.end(input);
  });
}
const cli = (...args) => run(process.execPath, ['dist/cli.js', ...args]);
const v4 = (count) => Array.from({ length: count }, (_, index) => `192.0.2.${index + 1}`);
const v6 = (count) => Array.from({ length: count }, (_, index) => `2001:db8::${index + 1}`);
const poolOf = (addresses) => makePool('example.test', readAddresses(addresses));
const texts = ({ hosts }) => hosts.map(({ addresses }) => addresses.map(({ text }) => text));

async function init(addresses, ...more) {
  const file = join(scratch(), 'new', 'site.toml');
  const flags = ['--resolver', dns.server, '--domain', 'example.test', '--address', addresses.join()];
  return { file, ...(await cli('init', '-c', file, ...flags, ...more)) };
}

function assertInOrder(stdout, lines) {
  let place = 0;
  for (const line of lines) assert.ok((place = stdout.indexOf(`\n${line}`, place)) > 0, `${line}\n${stdout}`);
}

describe('init', () => {
  before(async () => {
    dns = await serveZone({ 'example.test': ['mail.example.test'], 'mail.example.test': ['192.0.2.77'] });
    const tools = scratch();
    writeFileSync(join(tools, 'postconf'), '#!/bin/sh\nexit 1\n', { mode: 0o755 });
    env = { ...process.env, PATH: `${tools}:${process.env.PATH}` };
  });
  after(() => dns.close());

  it('writes a configuration that check-config accepts, and prints what to add in a safe order', async () => {
    const more = ['--addresses', v6(2).join(', '), '--domain', 'Bücher.TEST.'];
    const { file, status, stdout } = await init(v4(2), ...more);
    assert.equal(status, 0);
    const checked = await cli('check-config', '-c', file);
    assert.match(checked.stdout, /example.test, xn--bcher-kva.test; 2 MX.*observe/);
    assertInOrder(stdout, [
      '  - mail.example.test (192.0.2.77): ',
      "Postfix's settings were not read",
      `mxfallback connect --config ${shellWord(file)}`,
      'mx2.example.test. 3600 IN AAAA 2001:db8::2',
      'mx: mx2.example.test',
      'xn--bcher-kva.test. 600 IN MX 20 mx2.example.test.',
      'mxfallback serve --config',
    ]);
    assert.ok(loadConfig(file).evidence);
  });

  it('sets one address up with evidence, no gate, its present name and no step in DNS', async () => {
    const { file, stdout } = await init(['192.0.2.77'], '--json');
    const { mx, gate, evidence, milter } = loadConfig(file);
    assert.deepEqual([mx[0].name, gate.backend, Boolean(evidence)], ['mail.example.test', 'none', true]);
    const { steps, postfix } = JSON.parse(stdout);
    assert.deepEqual(
      steps
        .flatMap(({ lines }) => lines)
        .flatMap((line) => (/^useradd/.test(line) ? [] : line.split(' ')[1])),
      ['connect', 'serve', 'doctor', 'report'],
    );
    assert.ok(postfix.join().includes(`inet:127.0.0.1:${milter.listen.port},`));
  });

  it('adds a second address as the primary, and changes nothing else in the file', async () => {
    const { file } = await init(['192.0.2.77']);
    appendFileSync(file, '\n# Mine.\n[greylist]\ndelay = "2m"\n');
    chmodSync(file, 0o640);
    const [before, link] = [readFileSync(file, 'utf8'), join(scratch(), 'link.toml')];
    symlinkSync(file, link);
    for (const [added, pattern] of [
      ['192.0.2.77', /in mx already/],
      ['2001:db8::1', /Give one IPv4 address for each/],
    ]) {
      const { status, stderr } = await cli('init', '-c', link, '--add-address', added);
      assert.match(stderr, pattern);
      assert.deepEqual([status, readFileSync(file, 'utf8')], [2, before]);
    }
    assertInOrder((await cli('init', '-c', link, '--add-address', '192.0.2.78')).stdout, [
      'mxfallback connect',
      'mx1.example.test. 3600 IN A 192.0.2.78',
      'example.test. 600 IN MX 10 mx1.example.test.',
      'example.test. 600 IN MX 20 mail.example.test.',
      'mxfallback serve',
    ]);
    const after = before
      .replace('mx = [\n', '$&  { name = "mx1.example.test", addresses = ["192.0.2.78"] },\n')
      .replace('backend = "none"', 'backend = "nftables"');
    assert.deepEqual([readFileSync(file, 'utf8'), statSync(file).mode & 0o777], [after, 0o640]);
  });

  it('lets the service read the file under a strict umask', async () => {
    const umask = process.umask(0o077);
    const { file } = await init(v4(2));
    process.umask(umask);
    assert.deepEqual([statSync(file).mode & 0o777, statSync(join(file, '..')).mode & 0o777], [0o644, 0o755]);
  });

  it('overwrites nothing, and follows no link', async () => {
    const [file, link, target] = ['a', 'b', 'c'].map((name) => join(scratch(), name));
    writeFileSync(file, 'mine');
    symlinkSync(target, link);
    for (const each of [file, link]) assert.equal((await init(v4(2), '-c', each)).status, 2);
    assert.deepEqual([readFileSync(file, 'utf8'), existsSync(target)], ['mine', false]);
  });

  it('exits with 2 and writes nothing when it lacks an answer, an address or a key', async () => {
    const file = join(scratch(), 'new', 'site.toml');
    for (const [result, pattern] of [
      [{ file, ...(await cli('init', '-c', file, '--resolver', dns.server)) }, /needs --domain[^]*postconf/],
      [await init(v4(1), '--add-address', '192.0.2.2'), /cannot be used with/],
      [await init(v4(3), '--publish-command', 'true'), /Rotation needs 4/],
      [await init(v4(4), '--publish-server', '192.0.2.53'), /--publish-key/],
    ]) {
      assert.match(result.stderr, pattern);
      assert.deepEqual([result.status, existsSync(join(result.file, '..'))], [2, false]);
    }
  });

  it('rotates only when told how to publish', async () => {
    const fixed = JSON.parse((await init(v4(6), '--json')).stdout);
    assert.deepEqual([loadConfig(fixed.file).rotation, fixed.dns.mx.length], [undefined, 6]);
    const key = join(scratch(), 'update.key');
    writeFileSync(key, `key "k" { algorithm hmac-sha256; secret "${'A'.repeat(43)}="; };`);
    const flags = ['--publish-server', '192.0.2.53', '--publish-key', key, '--json'];
    const rotating = JSON.parse((await init(v4(6), ...flags)).stdout);
    const { rotation, publish } = loadConfig(rotating.file);
    assert.deepEqual([rotation.groups, publish.server.host, rotating.dns.mx], [2, '192.0.2.53', []]);
  });

  it('asks at a terminal, and again after a bad answer', async function () {
    if (spawnSync('script', ['--version']).status !== 0) this.skip();
    const file = join(scratch(), 'site.toml');
    const command = `"${process.execPath}" dist/cli.js init -c "${file}" --resolver ${dns.server}`;
    const input = `no_dot\nexample.test\n${v4(3).join(' ')}\n`;
    const { stdout } = await run('script', ['-qec', command, '/dev/null'], input);
    assert.match(stdout, /"no_dot" is not a mail domain/);
    assert.equal(loadConfig(file).mx.length, 3);
  });

  it('ends after its last question, while the terminal stays open', async function () {
    if (spawnSync('script', ['--version']).status !== 0) this.skip();
    const file = join(scratch(), 'site.toml');
    const command = `"${process.execPath}" dist/cli.js init -c "${file}" --resolver ${dns.server} --domain example.test`;
    const child = execFile('script', ['-qec', command, '/dev/null'], { env, timeout: 15_000 });
    child.stdout.once('data', () => child.stdin.write('192.0.2.1\n'));
    await new Promise((resolve) => child.on('close', resolve));
    assert.deepEqual([child.killed, child.exitCode, loadConfig(file).mx.length], [false, 0, 1]);
  });

  it('takes a proposal at a terminal on an empty line, and leaves one on "none"', async function () {
    if (spawnSync('script', ['--version']).status !== 0) this.skip();
    const [tools, file] = [scratch(), join(scratch(), 'site.toml')];
    const postconf = `#!/bin/sh
      case $1 in
        -M) echo 'smtp inet n - n - - smtpd';;
        -x) echo 'mydestination = localhost example.test'; echo 'mynetworks = 10.0.0.0/24';;
      esac`;
    writeFileSync(join(tools, 'postconf'), postconf, { mode: 0o755 });
    const command = `"${process.execPath}" dist/cli.js init -c "${file}" --resolver ${dns.server} --address 192.0.2.77`;
    const { stdout } = await run(
      'script',
      ['-qec', command, '/dev/null'],
      '\nnone\n',
      `${tools}:${env.PATH}`,
    );
    assert.match(stdout, /Not proposed: localhost[^]*\[example.test\][^]*\[10.0.0.0\/24\]/);
    const { domains, local_networks } = loadConfig(file);
    assert.deepEqual([domains, local_networks], [['example.test'], []]);
  });

  it('pairs the families, and never gives up IPv4 for the sake of more hosts', () => {
    assert.deepEqual(texts(poolOf([...v6(3), ...v4(2), ...v4(1)])), [
      ['192.0.2.1', '2001:db8::1'],
      ['192.0.2.2', '2001:db8::2'],
    ]);
    assert.match(poolOf([...v4(3), ...v6(1)]).notes[0], /Not used: 2001:db8::1\. .*give 3 IPv6/);
    assert.match(poolOf([...v4(1), ...v6(6)]).notes[0], /Not used: 2001:db8::2, .*do not make up for/);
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

  it('makes a valid configuration of any number of addresses, with its state in /var/lib under /etc', () => {
    const sizes = [fc.integer({ min: 1, max: 30 }), fc.nat(30)];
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
