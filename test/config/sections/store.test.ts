import assert from 'node:assert/strict';
import fc from 'fast-check';
import { storeUrl } from '../../../src/config/sections/store.js';
import { SEED, testConfig } from '../../fixtures.js';

describe('a password in the store URL', () => {
  it('is refused, with advice and unquoted, if it needs escaping', () => {
    for (const login of [':50%off', 'user:12#34', 'user:12?34', ':ab/cd']) {
      const { message } = storeUrl.safeParse(`redis://${login}@192.0.2.5`).error.issues[0];
      assert.match(message, /write % as %25/);
      assert.ok(!message.includes(login));
    }
  });

  it('is either refused or usable, and is never shown', () => {
    const password = fc.string({ unit: fc.constantFrom(...'a1%/#?:@ é') });
    const property = fc.property(password, (text) => {
      const { data } = storeUrl.safeParse(`redis://user:${text}@192.0.2.5`);
      if (!data) return;
      assert.doesNotThrow(() => decodeURIComponent(new URL(data.url).password));
      assert.equal(data.shown, 'redis://192.0.2.5/0');
    });
    fc.assert(property, { seed: SEED });
  });
});

describe('[store_tls]', () => {
  it('is refused where it would have no effect', () => {
    for (const store of [undefined, 'redis://192.0.2.5'])
      assert.throws(() => testConfig({ store, store_tls: { ca: 'ca.crt' } }), /not a rediss:\/\/ URL/);
    assert.throws(
      () => testConfig({ store: 'valkeys://192.0.2.5', store_tls: { key: 'a.key' } }),
      /^.*needs store_tls.certificate.*$/,
    );
  });
});
