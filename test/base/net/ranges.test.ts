import assert from 'node:assert/strict';
import fc from 'fast-check';
import { addressBytes, addressFromBytes, networkOf, parseAddress } from '../../../src/base/net/address.js';
import { cidrOf, formatCidr, parseCidr, RangeTable } from '../../../src/base/net/ranges.js';
import { ip, SEED } from '../../fixtures.js';

describe('addresses', () => {
  it('have one form however they are written', () => {
    const forms = ['IPv6:2001:DB8:0:0:0:0:0:7', '[2001:db8::7]', ' 2001:db8::0007%eth0'];
    for (const form of forms) assert.deepEqual(parseAddress(form), { family: 6, text: '2001:db8::7' });
    assert.deepEqual(parseAddress('::ffff:192.0.2.1'), { family: 4, text: '192.0.2.1' });
    for (const bad of ['', '192.0.2', '192.0.2.010', '0x7f.1', 'unknown'])
      assert.equal(parseAddress(bad), undefined);
  });

  it('survive a trip through their bytes', () => {
    const property = fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), (text) => {
      assert.deepEqual(addressFromBytes(addressBytes(ip(text))), ip(text));
    });
    fc.assert(property, SEED);
  });

  it('belong to a /24 or a /64', () => {
    assert.equal(networkOf(ip('198.51.100.77')).text, '198.51.100.0');
    assert.equal(networkOf(ip('2001:db8:1:2:3::4')).text, '2001:db8:1:2::');
  });
});

describe('ranges', () => {
  it('allow host bits and brackets in a CIDR', () => {
    const read = (text) => formatCidr(parseCidr(text));
    assert.deepEqual(
      ['192.0.2.77/24', '[2001:db8::1]/32', '[2001:db8::/48]', '::ffff:192.0.2.0/120'].map(read),
      ['192.0.2.0/24', '2001:db8::/32', '2001:db8::/48', '192.0.2.0/24'],
    );
    for (const bad of ['192.0.2.0/33', '192.0.2.0/', '192.0.2.0/8/8', '::/129'])
      assert.equal(parseCidr(bad), undefined);
  });

  it('give each address the value of its most specific block, and the first of equals', () => {
    const block = fc.tuple(fc.nat(255), fc.integer({ min: 24, max: 32 }));
    const property = fc.property(fc.array(block, { maxLength: 20 }), (specs) => {
      const blocks = specs.map(([host, prefix], index) => [parseCidr(`192.0.2.${host}/${prefix}`), index]);
      const table = new RangeTable(blocks);
      for (let host = 0; host < 256; host++) {
        const { first } = cidrOf(ip(`192.0.2.${host}`));
        const holding = blocks.filter(([cidr]) => cidr.first <= first && first <= cidr.last);
        assert.equal(
          table.get(ip(`192.0.2.${host}`)),
          holding.sort(([a], [b]) => b.prefix - a.prefix)[0]?.[1],
        );
      }
    });
    fc.assert(property, SEED);
  });
});
