import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import { z } from 'zod';
import { DEFAULT_PROVIDERS } from '../../../src/config/sections/default-providers.js';
import { Providers } from '../../../src/gate/lists/providers.js';
import { allowlistSchema, providerNames } from '../../../src/config/sections/lists.js';
import { formatCidr } from '../../../src/base/net/ranges.js';
import { HOUR, scratch, SECOND, testClock, testLog } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';

const config = (providers, preset = 'default') => ({
  preset,
  allowlist: allowlistSchema(z.string()).parse({ providers }),
});
const spf = (terms) => ({ TXT: [`v=spf1 ${terms}`] });
const zone = () => ({ 'a.test': spf('ip4:192.0.2.0/24 include:b.test'), 'b.test': spf('ip6:2001:db8::/32') });
const BOTH = ['192.0.2.0/24', '2001:db8::/32'];

function start(records, names = ['a.test'], stateDir = scratch()) {
  const [resolver, log, onChange] = [fakeResolver(records), testLog(), mock.fn()];
  const providers = new Providers({ stateDir, resolver, clock: testClock(), log }).on('change', onChange);
  providers.configure(config(names));
  const ranges = () => providers.ranges().map(formatCidr);
  return { providers, resolver, log, stateDir, ranges, changes: () => onChange.mock.callCount() };
}

function pass(milliseconds) {
  mock.timers.tick(milliseconds);
  return new Promise(setImmediate);
}

describe('providers', () => {
  beforeEach(() => mock.timers.enable({ apis: ['setTimeout'] }));
  afterEach(() => mock.timers.reset());

  it('chooses the names', () => {
    assert.deepEqual(providerNames(config(undefined)), DEFAULT_PROVIDERS);
    assert.deepEqual(providerNames(config(undefined, 'thesis')), []);
    assert.deepEqual(providerNames(config([])), []);
    assert.deepEqual(providerNames(config(['A.test', 'Default'], 'thesis')), [
      'a.test',
      ...DEFAULT_PROVIDERS,
    ]);
  });

  it('refreshes in the background, and reports changes only', async () => {
    const { ranges, changes, resolver } = start(zone());
    assert.deepEqual(ranges(), []);
    await pass(1);
    await pass(6 * HOUR);
    assert.deepEqual([ranges(), changes(), resolver.asked.length], [BOTH, 1, 4]);
    resolver.zone['a.test'] = spf('ip4:203.0.113.1 +all');
    await pass(6 * HOUR);
    assert.deepEqual([ranges(), changes()], [['203.0.113.1'], 2]);
  });

  it('has the last list at once after a restart, and keeps it through any failure', async () => {
    const { stateDir, providers } = start(zone());
    await pass(1);
    providers.close();
    for (const broken of [
      { 'a.test': 'timed out' },
      { 'b.test': 'timed out' },
      { 'b.test': undefined },
      { 'a.test': spf('+all') },
    ]) {
      const { ranges, changes, log } = start({ ...zone(), ...broken }, ['a.test'], stateDir);
      assert.deepEqual(ranges(), BOTH);
      await pass(1);
      assert.deepEqual([ranges(), changes()], [BOTH, 0]);
      assert.match(log.lines.at(-1), /^warn providers not refreshed/);
    }
  });

  it('uses part of a first list, and soon retries the provider that failed', async () => {
    const records = { ...zone(), 'b.test': 'timed out', 'c.test': spf('ip4:203.0.113.1') };
    const { ranges, resolver } = start(records, ['a.test', 'c.test']);
    await pass(1);
    assert.deepEqual(ranges(), ['192.0.2.0/24', '203.0.113.1']);
    Object.assign(records, zone());
    resolver.asked.length = 0;
    await pass(30 * SECOND);
    assert.deepEqual(ranges(), [...BOTH, '203.0.113.1']);
    assert.deepEqual(resolver.asked, ['TXT a.test', 'TXT b.test']);
  });

  it('logs one line when DNS is down', async () => {
    const { log } = start(Object.fromEntries(DEFAULT_PROVIDERS.map((name) => [name, 'timed out'])), [
      'default',
    ]);
    await pass(1);
    assert.equal(log.lines.length, 1);
    assert.match(log.lines[0], new RegExp(`failed=${DEFAULT_PROVIDERS.length} .*timed out`));
  });

  it('logs a refused range', async () => {
    const { log } = start({ 'a.test': spf('ip4:0.0.0.0/0 ip4:192.0.2.1') });
    await pass(1);
    assert.match(log.lines[0], /^warn provider ranges refused.*a\.test.*0\.0\.0\.0\/0/);
  });

  it('drops a removed provider at once, and ignores a refresh that was overtaken', async () => {
    const { providers, ranges, changes, resolver } = start(zone());
    await pass(1);
    resolver.zone['b.test'] = spf('ip4:203.0.113.1');
    mock.timers.tick(6 * HOUR);
    providers.configure(config([]));
    assert.deepEqual(ranges(), []);
    await pass(1);
    const asked = resolver.asked.length;
    await pass(24 * HOUR);
    assert.deepEqual([changes(), resolver.asked.length], [1, asked]);
  });

  it('sets a damaged or later file aside', async () => {
    for (const text of ['{"format":1,"prov', '{"format":2,"providers":{}}']) {
      const stateDir = scratch();
      writeFileSync(join(stateDir, 'providers.json'), text);
      const { log, ranges } = start(zone(), ['a.test'], stateDir);
      await pass(1);
      assert.match(log.lines[0], /^error .*set aside/);
      assert.equal(readFileSync(join(stateDir, 'providers.json.damaged'), 'utf8'), text);
      assert.deepEqual(ranges(), BOTH);
    }
  });

  it('works on when it cannot write', async () => {
    const file = join(scratch(), 'file');
    writeFileSync(file, '');
    const { log, ranges } = start(zone(), ['a.test'], file);
    await pass(1);
    assert.match(log.lines[0], /^error cannot keep/);
    assert.deepEqual(ranges(), BOTH);
  });
});
