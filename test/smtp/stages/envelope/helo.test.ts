import assert from 'node:assert/strict';
import fc from 'fast-check';
import { SEED } from '../../../fixtures.js';
import { passingSite } from '../throttling/sender.js';

describe('[helo]', () => {
  it('admits domains and address literals', async () => {
    const { mail } = await passingSite({ helo: {} });
    for (const helo of ['MX.sender.test', 'a_b.test.', 'host', '[192.0.2.1]', '[IPv6:2001:db8::1]'])
      assert.equal(await mail({ helo }), '250', helo);
  });

  it('objects to anything else', async () => {
    const { mail } = await passingSite({ helo: { require_dot: true } });
    const literals = [
      '192.0.2.1',
      '[192.0.2.256]',
      '[2001:db8::1]',
      '[IPv6:192.0.2.1]',
      '[IPv6:fe80::1%eth0]',
    ];
    for (const helo of ['', 'host', 'a..test', '-a.test', 'bü.test', `${'a'.repeat(64)}.test`, ...literals])
      assert.equal(await mail({ helo }), '450', helo);
  });

  it('objects to whatever follows a valid argument', async () => {
    const { mail } = await passingSite({ helo: {} });
    const valid = fc.oneof(
      fc.domain(),
      fc.ipV4().map((address) => `[${address}]`),
    );
    const property = fc.asyncProperty(valid, fc.string(), async (helo, more) => {
      assert.equal(await mail({ helo }), '250');
      assert.equal(await mail({ helo: `${helo} x${more}` }), '450');
    });
    await fc.assert(property, SEED);
  });
});
