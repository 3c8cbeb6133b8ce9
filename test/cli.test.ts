import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'smol-toml';
import { pool, scratch, settings } from './fixtures.js';

const cli = (...args) => spawnSync(process.execPath, ['dist/cli.js', ...args], { encoding: 'utf8' });

function configFile(changes) {
  const file = join(scratch(), 'site.toml');
  writeFileSync(file, stringify(settings(changes)));
  return file;
}

describe('the command', () => {
  it('checks a configuration and changes nothing', () => {
    const file = configFile({ mx: pool(6), rotation: {} });
    const { status, stdout } = cli('check-config', '--config', file, '--json');
    assert.deepEqual([status, JSON.parse(stdout).ok, JSON.parse(stdout).groups], [0, true, 2]);
    assert.deepEqual(readdirSync(join(file, '..')), ['site.toml']);
  });

  it('exits with 2 on a bad configuration, and changes nothing', () => {
    const file = configFile({ mx: pool(6), rotation: { ttl: '1h' } });
    for (const command of ['serve', 'check-config']) {
      const { status, stderr } = cli(command, '--config', file);
      assert.equal(status, 2);
      assert.ok(stderr.startsWith(`${file}: rotation.ttl (1h)`), stderr);
    }
    assert.equal(JSON.parse(cli('check-config', '--config', file, '--json').stdout).ok, false);
    assert.deepEqual(readdirSync(join(file, '..')), ['site.toml']);
  });

  it('accepts one MX host without a gate, but replays nothing by it', () => {
    const file = configFile({ mx: pool(1), gate: { backend: 'none' } });
    assert.match(cli('check-config', '-c', file).stdout, /valid: example.test; 1 MX host,/);
    assert.match(cli('replay', 'any.pcap', '-c', file).stderr, /no order to judge/);
  });

  it('fails a reload where no sidecar runs', () => {
    const { status, stdout } = cli('reload', '-c', configFile({}), '--json');
    assert.equal(status, 1);
    assert.match(JSON.parse(stdout).errors[0], /not running/);
  });

  it('reports bad usage as JSON when asked to', () => {
    assert.match(JSON.parse(cli('explain', '--json').stdout).errors[0], /missing required argument/);
  });

  it('exits with 2 on bad usage and 0 on --help', () => {
    assert.deepEqual([cli('srve').status, cli('serve', '--nope').status, cli('--help').status], [2, 2, 0]);
  });
});
