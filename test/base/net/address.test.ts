import assert from 'node:assert/strict';
import { parseAddress } from '../../../src/base/net/address.js';

describe('reading an IP address', () => {
  it('drops one zone id, and takes no address that has an odd or a second one', () => {
    assert.equal(parseAddress('[IPv6:fe80::1%eth0.5]').text, 'fe80::1');
    for (const text of ['::%:192.0.2.1', '[IPv6:::1%a:b]', 'fe80::1%eth0%eth0'])
      assert.equal(parseAddress(text), undefined, text);
  });
});
