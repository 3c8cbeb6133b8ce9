import assert from 'node:assert/strict';
import fc from 'fast-check';
import { objectionTo } from '../../../src/gate/lists/plausible.js';
import { expandSpf } from '../../../src/gate/lists/spf-ranges.js';
import { formatCidr } from '../../../src/base/net/ranges.js';
import { SEED } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';

const spf = (terms) => ({ TXT: ['other text', `v=spf1 ${terms}`] });
const ZONE = {
  'host.test': { A: ['198.51.100.7'], AAAA: ['2001:db8::7'] },
  'mail.test': { MX: [{ exchange: 'host.test' }, { exchange: '' }] },
  'inner.test': spf('ip4:203.0.113.0/24 include:p.test -all'),
  'twice.test': { TXT: ['v=spf1 -all', 'v=spf1 ~all'] },
  'down.test': 'timed out',
};

async function expand(terms, zone = ZONE) {
  const result = await expandSpf(
    'p.test',
    fakeResolver({ ...zone, 'p.test': { ...spf(terms), A: ['192.0.2.5'] } }),
  );
  return { ...result, ranges: result.ranges.map(formatCidr) };
}

describe('SPF expansion', () => {
  for (const [terms, ranges] of [
    [
      'IP4:192.0.2.9/24 +ip6:2001:db8::/32 ip4:192.0.2.1 ip4:198.18.0.0/15',
      '192.0.2.0/24 198.18.0.0/15 2001:db8::/32',
    ],
    ['a mx a:gone.test', '192.0.2.5'],
    ['a:host.test/24//64', '198.51.100.0/24 2001:db8::/64'],
    ['mx:mail.test//48', '198.51.100.7 2001:db8::/48'],
    ['include:inner.test a', '192.0.2.5 203.0.113.0/24'],
    ['redirect=inner.test a', '192.0.2.5 203.0.113.0/24'],
    ['redirect=inner.test a ~all ip4:192.0.2.6', '192.0.2.5'],
    ['-ip4:192.0.2.1 ~a:host.test ?include:inner.test a', '192.0.2.5'],
    ['ptr ptr:down.test exists:down.test include:%{i}.down.test exp=down.test a', '192.0.2.5'],
  ])
    it(`expands ${terms}`, async () => {
      assert.deepEqual(await expand(terms), { ranges: ranges.split(' '), refused: [], failure: undefined });
    });

  for (const term of [
    '+all',
    'ip4:8.0.0.0/7',
    'ip6:2001::/16',
    'ip4:10.1.0.0/16',
    'ip4:127.0.0.1',
    'ip6:fd00::1',
    'a:host.test/0//0',
  ])
    it(`refuses ${term}`, async () => {
      const { ranges, refused } = await expand(`a ${term}`);
      assert.deepEqual(ranges, ['192.0.2.5']);
      assert.notEqual(refused.length, 0);
    });

  const many = (count, term) => Array.from({ length: count }, (_, n) => term(n)).join(' ');
  for (const [terms, failure] of [
    ['a include:down.test', /TXT down.test: timed out/],
    ['a mx:down.test', /timed out/],
    ['a include:gone.test', /no SPF record/],
    ['a include:twice.test', /more than one/],
    ['a ip4:192.0.2', /malformed/],
    ['a a/33', /malformed/],
    ['-all', /no usable range/],
    [many(60, (n) => `a:h${n}.test`), /more than 100 lookups/],
    [many(2001, (n) => `ip6:2001:db8::${n}`), /more than 2000 ranges/],
    [many(5, (n) => `ip4:${20 + n}.0.0.0/12`), /more addresses/],
  ])
    it(`reports ${failure.source}`, async () => assert.match((await expand(terms)).failure, failure));

  it('gives plausible ranges or a failure for any record', () => {
    const words = [
      'ip4:',
      'ip6:',
      'a',
      'mx:',
      'include:',
      'host.test',
      '192.0.2.1',
      '::',
      '/',
      '0',
      '24',
      ' ',
      ' a ',
    ];
    const record = fc.array(fc.oneof(fc.constantFrom(...words), fc.string({ maxLength: 2 })));
    return fc.assert(
      fc.asyncProperty(record, async (parts) => {
        const zone = { ...ZONE, 'p.test': { ...spf(parts.join('')), A: ['192.0.2.5'] } };
        const { ranges, failure } = await expandSpf('p.test', fakeResolver(zone));
        assert.deepEqual(ranges.filter(objectionTo), []);
        if (failure || ranges.length === 0) assert.match(failure, /malformed|no usable|no SPF/);
      }),
      { ...SEED, numRuns: 500 },
    );
  });
});
