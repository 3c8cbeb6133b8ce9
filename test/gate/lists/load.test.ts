import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { ConfigError } from '../../../src/base/errors.js';
import { loadLists } from '../../../src/gate/lists/load.js';
import { parseList } from '../../../src/gate/lists/parse.js';
import { listingTable } from '../../../src/gate/lists/table.js';
import { parseCidr, RangeTable } from '../../../src/base/net/ranges.js';
import { ip, savedForms, scratch, SEED, testConfig } from '../../fixtures.js';

const folder = scratch();

function load({ allow = '', deny = '' }) {
  const section = (name, content) => {
    writeFileSync(join(folder, name), content);
    return { addresses: [], files: [join(folder, name)] };
  };
  const lists = loadLists({ allowlist: section('allow', allow), denylist: section('deny', deny) });
  const table = new RangeTable(lists.blocks);
  return { ...lists, at: (text) => table.get(ip(text)) };
}

function expectAll(find, expected) {
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((key) => [key, find(key)])), expected);
}

const POSTGREY = `# clients
Example.ORG
/^mail\\d+\\.pool\\.test$/  # a pool
198.51.100
  198.18
203.0.113.9/28
2001:db8:1::/48
`;
const POSTSCREEN = `192.0.2.1 dunno
192.0.2.0/24
  # continued
  PERMIT
192.0.2.2 reject
if 198.51.100.0/24
!198.51.100.0/25 reject
endif
[2001:db8::]/32\treject go away
`;

describe('list files', () => {
  it("reads postgrey's format", () => {
    const { at, byName, notes } = load({ allow: POSTGREY, deny: '# none' });
    expectAll(at, {
      '198.51.100.255': 'allow',
      '198.51.101.0': undefined,
      '198.18.200.1': 'allow',
      '203.0.113.0': 'allow',
      '203.0.113.16': undefined,
      '2001:db8:1::5': 'allow',
    });
    expectAll(byName, {
      'example.org': 'allow',
      'A.b.example.org.': 'allow',
      'badexample.org': undefined,
      'example.org.bad.test': undefined,
      'MAIL7.pool.test': 'allow',
      'mail.pool.test': undefined,
    });
    assert.deepEqual(notes, [
      `${join(folder, 'allow')}: 2 name entries apply at the SMTP stage only`,
      `${join(folder, 'deny')}: lists nothing`,
    ]);
  });

  for (const key of ['allow', 'deny'])
    it(`lets the actions of a postscreen table decide in the ${key}list`, () => {
      expectAll(load({ [key]: POSTSCREEN }).at, {
        '192.0.2.1': undefined,
        '192.0.2.2': 'allow',
        '198.51.100.127': undefined,
        '198.51.100.128': 'deny',
        '203.0.113.1': undefined,
        '2001:db8::1': 'deny',
      });
    });

  it('reads permit_mynetworks and a continued reject text, and refuses a prefix that has lost a digit', () => {
    const { at } = load({ deny: '192.0.2.1 permit_mynetworks\n192.0.2.0/24 REJECT spam\n  from here\n' });
    expectAll(at, { '192.0.2.1': undefined, '192.0.2.2': 'deny' });
    assert.throws(() => load({ deny: '203.0.113.7/2' }), /deny:1: "203.0.113.7\/2" covers 192.0.0.0/);
  });

  it('keeps a negation within its address family', () => {
    expectAll(load({ deny: '!192.0.2.0/24 reject' }).at, { '203.0.113.1': 'deny', '2001:db8::1': undefined });
  });

  it('prefers the most specific entry as written, then allow', () => {
    const { at, byName } = load({
      allow: '198.18.0.0/17\n192.0.2.0/24\ngood.bad.test\nboth.test\n/^mx\\./',
      deny: '198.18.0.1 dunno\n198.18.0.0/16 reject\n192.0.2.0/24\n192.0.2.7\nbad.test\nboth.test\n/^dsl/',
    });
    expectAll(at, {
      '198.18.64.1': 'allow',
      '198.18.128.1': 'deny',
      '192.0.2.1': 'allow',
      '192.0.2.7': 'deny',
    });
    expectAll(byName, {
      'a.good.bad.test': 'allow',
      'a.bad.test': 'deny',
      'both.test': 'allow',
      'mx.bad.test': 'allow',
      'dsl1.both.test': 'deny',
    });
  });

  it('matches a pattern that would stall a backtracking engine', () => {
    const { byName } = load({ allow: '/^(a+)+$/' });
    expectAll(byName, { ['a'.repeat(60)]: 'allow', [`${'a'.repeat(60)}b`]: undefined });
  });

  for (const [form, bytes] of Object.entries(savedForms(POSTGREY + POSTSCREEN)))
    it(`reads a file saved with ${form}`, () => {
      const [clean, saved] = [load({ allow: POSTGREY + POSTSCREEN }), load({ allow: bytes })];
      assert.deepEqual([saved.blocks, saved.notes], [clean.blocks, clean.notes]);
      assert.equal(saved.byName('mail1.pool.test'), 'allow');
    });

  for (const [line, message] of [
    ['192.0.2.256', /is not an address/],
    ['192.0.2.1O', /is not an address/],
    ['192.0.2.1-192.0.2.9', /is not an address/],
    ['192.0.2.0/33 permit', /is not an address or a CIDR/],
    ['192.0.2.1 permitt', /no known action/],
    ['192.0.2.1 192.0.2.2', /no known action/],
    ['!192.0.2.1', /no known action/],
    ['ann@sender.test', /"ann@sender.test" is not an address/],
    ['if@sender.test', /is not an address/],
    ['lb.sender.test. permit', /"lb.sender.test." is not an address or a CIDR/],
    ['/^smtp\\d+\\.sender\\.test$', /is not an address/],
    ['reject', /is not an address/],
    ['/(?=a)/', /RE2 syntax/],
    ['endif', /has no "if"/],
    ['if 192.0.2.0/24', /has no "endif"/],
    ['a'.repeat(1001), /longer than/],
  ])
    it(`names the line of ${line.slice(0, 30)}, and skips it among good ones`, () => {
      assert.throws(
        () => load({ deny: `# first\n\n${line}\n` }),
        (error) =>
          error instanceof ConfigError &&
          error.message.startsWith(`${join(folder, 'deny')}:3: `) &&
          message.test(error.message),
      );
      const { at, warnings } = load({ deny: `203.0.113.1\n\n${line}\n192.0.2.1 reject` });
      expectAll(at, { '203.0.113.1': 'deny', '192.0.2.1': 'deny', '192.0.2.2': undefined });
      assert.equal(warnings.length, 1);
      assert.ok(warnings[0].startsWith(`${join(folder, 'deny')}:3: `));
      assert.match(warnings[0], message);
    });

  it('skips the rules of an "if" that it cannot read, which would hold for everyone', () => {
    for (const head of ['if 192.0.2.0/33', 'if 192.0.2.0/24 then', 'if sender.test']) {
      const { at, warnings } = load({
        deny: `${head}\nif 0.0.0.0/1\nendif\n0.0.0.0/0 reject\nendif\n203.0.113.1 reject`,
      });
      expectAll(at, { '192.0.2.1': undefined, '198.51.100.1': undefined, '203.0.113.1': 'deny' });
      assert.match(warnings.join('\n'), /^.*deny:1: .*with the rules up to its "endif"\.$/);
    }
    assert.throws(
      () => load({ deny: 'fi 192.0.2.0/24\n0.0.0.0/0 reject\nendif\n' + POSTGREY }),
      /if line 1 is its "if"/,
    );
  });

  it('asks for UTF-8 when it skips an international name in Latin-1', () => {
    const { at, warnings } = load({ allow: Buffer.from('münchen.example\n192.0.2.1 # Köln', 'latin1') });
    assert.equal(at('192.0.2.1'), 'allow');
    assert.match(warnings.join('\n'), /^.*allow:1: .*Save the file as UTF-8.*$/);
  });

  it('refuses a file that is more than half wrong, and bounds what it says', () => {
    const file = (good, odd) => ({ allow: '192.0.2.1\n'.repeat(good) + 'ann@sender.test\n'.repeat(odd) });
    const { warnings, notes } = load(file(30, 30));
    assert.deepEqual([warnings.length, notes.slice(0, 21)], [21, warnings]);
    assert.match(warnings[20], /allow: 10 more lines are skipped/);
    assert.throws(() => load(file(30, 31)), /allow:50: .*\n.*allow: 31 of its 61 entries cannot be used/);
    assert.throws(() => load(file(20_000, 10_001)), /more than 10000 lines cannot be read/);
    assert.throws(() => load({ allow: `if you add one\n${'192.0.2.1 permit\n'.repeat(3)}` }), /4 of its 4/);
  });

  it('loads 100,000 entries', () => {
    const address = (n) => `2001:db8:${n >> 8}:${n & 255}::1`;
    const lines = Array.from({ length: 100_000 }, (_, n) => `${address(n)} ${n % 2 ? 'permit' : 'reject'}`);
    const { at, blocks } = load({ allow: lines.join('\n') });
    assert.deepEqual([blocks.length, at(address(99_999)), at(address(500))], [100_000, 'allow', 'deny']);
  });

  it('agrees with reading a table from the top', () => {
    const pattern = { base: fc.nat(255), prefix: fc.integer({ min: 24, max: 32 }), not: fc.boolean() };
    const { rules } = fc.letrec((tie) => ({
      rules: fc.array(tie('rule'), { maxLength: 5 }),
      rule: fc.oneof(
        { maxDepth: 3 },
        fc.record({ ...pattern, action: fc.constantFrom('permit', 'reject', 'dunno') }),
        fc.record({ ...pattern, inner: tie('rules') }),
      ),
    }));
    const write = (list) =>
      list.flatMap(({ base, prefix, not, action, inner }) => {
        const text = `${not ? '!' : ''}192.0.2.${base}/${prefix}`;
        return inner ? [`if ${text}`, ...write(inner), 'endif'] : `${text} ${action}`;
      });
    const first = (list, host) =>
      list
        .filter(({ base, prefix, not }) => ((base ^ host) >> (32 - prefix) === 0) !== not)
        .map(({ action, inner }) => action ?? first(inner, host))
        .find(Boolean);
    fc.assert(
      fc.property(rules, (list) => {
        const { at } = load({ allow: write(list).join('\n') });
        for (let host = 0; host < 256; host++)
          assert.equal(at(`192.0.2.${host}`), { permit: 'allow', reject: 'deny' }[first(list, host)]);
      }),
      SEED,
    );
  });

  it('reads any text, or names a line', () => {
    const words = ['if', 'endif', '!', ' ', '\n', '\n ', '/', '#', '(', 'permit', '::/0', '192.0.2', '.1'];
    const text = fc.array(fc.oneof(fc.constantFrom(...words), fc.string({ unit: 'binary', maxLength: 2 })));
    fc.assert(
      fc.property(text, (parts) => {
        try {
          parseList(parts.join(''), 'allow', 'file');
        } catch (error) {
          assert.ok(error instanceof ConfigError);
          assert.match(error.message, /^file:\d+: /);
        }
      }),
      { ...SEED, numRuns: 1000 },
    );
  });
});

describe('listing table', () => {
  it('ranks local addresses, then the lists, then providers', () => {
    const table = listingTable(
      testConfig({ local_networks: ['10.0.0.0/8'] }),
      load({ allow: '198.51.100.8', deny: '10.1.1.1\n192.0.2.10\n198.51.100.0/24' }),
      ['198.51.100.0/28', '203.0.113.0/24'].map(parseCidr),
    );
    expectAll((text) => table.get(ip(text)), {
      '10.1.1.1': 'local',
      '192.0.2.10': 'local',
      '198.51.100.1': 'deny',
      '198.51.100.8': 'allow',
      '203.0.113.1': 'allow',
      '198.18.0.1': undefined,
    });
  });
});
