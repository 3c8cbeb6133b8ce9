import assert from 'node:assert/strict';
import { cautions } from '../../../src/config/consistency.js';
import { pool, testConfig } from '../../fixtures.js';

describe('[publish]', () => {
  const key = { name: 'update-key', secret: 'c2VjcmV0' };
  const server = '192.0.2.53';
  const MISTAKES = [
    [{ server }, /publish.server needs publish.key/],
    [{ key }, /publish.key is for updates, but publish.server is missing/],
    [{ server, key, command: 'true' }, /both server and command/],
    [{ server, key, zone: 'ample.test' }, /publish.zone \(ample.test\) does not hold example.test/],
    [{ server: 'ns1.example.test', key }, /publish.server: .* is not the address of a name server/],
    [{ check: [] }, /publish.check is empty/],
  ];
  for (const [publish, error] of MISTAKES) {
    it(`refuses ${JSON.stringify(publish)}`, () => assert.throws(() => testConfig({ publish }), error));
  }

  it('refuses activation by query', () => {
    const changes = { mx: pool(6), rotation: { activation: 'query' }, store: 'redis://127.0.0.1' };
    testConfig(changes);
    assert.throws(() => testConfig({ ...changes, publish: {} }), /other servers answer them. Use "clock"/);
  });

  it('counts as publishing a rotating set', () => {
    const notes = (publish) => [...cautions(testConfig({ mx: pool(6), rotation: {}, publish }))].join();
    assert.match(notes(undefined), /nothing here publishes it/);
    assert.doesNotMatch(notes({ server, key }), /nothing here publishes it/);
  });
});
