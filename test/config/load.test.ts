import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { formatDuration, parseDuration } from '../../src/base/duration.js';
import { loadConfig } from '../../src/config/load.js';
import { ConfigError } from '../../src/base/errors.js';
import { MINUTE, pool, savedForms, scratch, SEED, testConfig } from '../fixtures.js';

const SIX = readFileSync('examples/six-addresses.toml', 'utf8');

describe('the configuration', () => {
  const file = join(scratch(), 'mxfallback.toml');
  const load = (content) => {
    writeFileSync(file, content);
    return loadConfig(file);
  };

  it('loads every example', () => {
    const examples = readdirSync('examples').filter((name) => name.endsWith('.toml'));
    assert.ok(examples.length >= 2);
    for (const name of examples) assert.ok(loadConfig(join('examples', name)).mx.length >= 2, name);
  });

  it('has the documented defaults, and paths relative to the file', () => {
    const { mode, state_dir, gate, rotation, policy } = load(
      'domains = "a.test"\nmx = [{name="a.a.test",addresses="192.0.2.1"},{name="b.a.test",addresses="192.0.2.2"}]\n' +
        '[policy]\nlisten = "unix:run/policy"\nmode = "0600"\nowner = "postfix"',
    );
    assert.deepEqual([mode, rotation, state_dir], ['observe', undefined, join(file, '../state')]);
    assert.deepEqual(
      [gate.backend, gate.port, gate.hold, gate.trap, gate.lease, gate.rescue_after],
      ['nftables', 25, 10_000, 60_000, 30_000, 5 * MINUTE],
    );
    assert.deepEqual(policy.listen, {
      kind: 'unix',
      path: join(file, '../run/policy'),
      mode: 0o600,
      owner: 'postfix',
    });
  });

  const forms = {
    ...savedForms(SIX),
    capitals: SIX.toUpperCase().replace('"STATE"', '"state"'),
    'final dots': SIX.replaceAll('.test"', '.test."'),
    'spaces inside quotes': SIX.replace(/"(.*?)"/g, '" $1 "'),
    'a Latin-1 comment': Buffer.concat([Buffer.from('# caf\xe9\n', 'latin1'), Buffer.from(SIX)]),
  };
  for (const [form, content] of Object.entries(forms)) {
    it(`reads the same with ${form}`, () => assert.deepEqual(load(content), load(SIX)));
  }

  it('turns international names into ASCII', () => {
    assert.deepEqual(testConfig({ domains: ['Bücher.test.'] }).domains, ['xn--bcher-kva.test']);
  });

  const [first, second] = pool(2);
  const mistakes = [
    [
      { rotation: { ttl: '20m' }, mx: pool(6) },
      /rotation\.ttl \(20m\) plus grace \(5m\) exceeds 15m.*third group/,
    ],
    [{ rotation: {}, mx: pool(3) }, /rotation\.groups \(2\) needs at least 4/],
    [{ rotation: { activation: 'query' }, mx: pool(4) }, /activation.*Add \[dns\]/],
    [{ mx: pool(1) }, /mx lists 1 host.*2 to 24/],
    [{ mx: [], gate: { backend: 'none' } }, /mx lists 0 host/],
    [{ mx: pool(1), gate: { backend: 'none' }, publish: { command: 'true' } }, /mx lists 1 host/],
    [{ mx: pool(25) }, /mx lists 25 host/],
    [{ mx: [first, { ...second, addresses: first.addresses }] }, /uses 192\.0\.2\.10 twice/],
    [{ mx: [first, { ...second, addresses: ['2001:db8::1'] }] }, /same address families/],
    [
      { mx: [first, { ...second, addresses: ['192.0.2.300'] }] },
      /mx\[1\]\.addresses\[0\]: "192\.0\.2\.300" is not/,
    ],
    [
      {
        mx: [
          first,
          {
            ...second,
            addresses: pool(6)
              .slice(1)
              .flatMap((host) => host.addresses),
          },
        ],
      },
      /has 5 addresses.*at most four/,
    ],
    [{ domains: undefined }, /domains is missing/],
    [{ domains: ['a.test/x'] }, /domains\[0\].*not a domain name/],
    [{ mode: 'enforced' }, /mode: "enforced" is not known.*"observe", "enforce"/],
    [{ gate: { hodl: '5s' } }, /gate has no key "hodl"\. Did you mean "hold"\?/],
    [{ rotaton: {} }, /no key "rotaton"\. Did you mean "rotation"\?/],
    [{ gate: { hold: 'soon' } }, /gate\.hold: "soon" is not a duration/],
    [{ gate: { port: '25' } }, /gate\.port must be a whole number from 1 to 65535/],
    [{ gate: { table: 'x; flush ruleset' } }, /gate\.table.*not a table name/],
    [{ policy: { listen: '127.0.0.1' } }, /policy\.listen.*Write it like/],
    [{ policy: { listen: '127.0.0.1:1', mode: '0660' } }, /policy\.mode applies to a Unix socket/],
    [
      { dns: { listen: ['0.0.0.0:53'], nameservers: [{ name: 'ns.a.test' }] } },
      /dns\.listen.*Name each address/,
    ],
  ];
  for (const [changes, expected] of mistakes) {
    it(`names the file, the key and the mend: ${expected.source.replaceAll('\\', '').slice(0, 50)}`, () => {
      assert.throws(() => testConfig(changes, 'site.toml'), { name: 'ConfigError', message: expected });
      assert.throws(() => testConfig(changes, 'site.toml'), { message: /^site\.toml: / });
    });
  }

  it('shows no secret in the lines around a syntax error', () => {
    for (const line of ['key = { name = "k", secret = "hush" }', 'store = "redis://:hush@db"']) {
      assert.throws(
        () => load(`${line}\nmode = enforce\n`),
        ({ message }) => /1: +(key|store) = /.test(message) && !message.includes('hush'),
      );
    }
  });

  it('names the line of a syntax error, and a file that is missing', () => {
    assert.throws(
      () => load('domains = ["a.test"]\nmode = enforce\n'),
      /mxfallback\.toml:2:\d+: not valid TOML/,
    );
    assert.throws(() => loadConfig(`${file}.gone`), /\.gone: cannot be read: there is no such file/);
  });

  it('answers any damage with a configuration or a ConfigError', () => {
    const damage = fc.tuple(fc.nat(SIX.length), fc.nat(20), fc.string({ maxLength: 6 }));
    const property = fc.property(damage, ([at, cut, inserted]) => {
      try {
        return load(SIX.slice(0, at) + inserted + SIX.slice(at + cut)).mx.length >= 2;
      } catch (error) {
        return error instanceof ConfigError && error.message.startsWith(file);
      }
    });
    fc.assert(property, { ...SEED, numRuns: 200 });
  });

  it('reads back every duration that it writes', () => {
    fc.assert(
      fc.property(fc.nat(2 ** 31 - 1), (value) => parseDuration(formatDuration(value)) === value),
      SEED,
    );
    assert.deepEqual(['90', '1.5h', '1H 30M', '-1s', '', '1w'].map(parseDuration), [
      90_000,
      5_400_000,
      5_400_000,
      undefined,
      undefined,
      undefined,
    ]);
  });
});
