import assert from 'node:assert/strict';
import { testConfig } from '../fixtures.js';

const UP = 'belongs at the top level: move it above the first [section].';
const listen = '127.0.0.1:8894';

describe('a key that is out of place', () => {
  for (const [changes, ending] of [
    [{ HOLD: '5s' }, 'the top level has no key "hold". That belongs in [gate].'],
    [{ gate: { ttl: '5m' } }, 'gate has no key "ttl". That belongs in [rotation].'],
    [{ slip: 2 }, 'That belongs in [dns.rate_limit].'],
    [{ per: '1h' }, 'That belongs in [[rate]].'],
    [{ owner: 'postfix' }, 'That belongs in [policy] or [milter].'],
    [{ deadline: '1s' }, '[evidence], [greylist], [access], [limits] or another that has it.'],
    [{ log: { state_dir: 'x' } }, `log has no key "state_dir". That ${UP}`],
    [{ log: { mx: [] } }, `log has no key "mx". That ${UP}`],
    [{ rate: [{ by: 'client', limit: 1, per: 1, preset: 'x' }] }, `rate[0] has no key "preset". That ${UP}`],
    [{ gate: { rotation: {} } }, 'That is a section of its own: write [rotation].'],
    [
      { denylist: { file: 'x' } },
      'Did you mean "files"? Otherwise it belongs in [[dns.zones]], [dns.secondaries.key] or [publish.key].',
    ],
    [{ milter: { listen, mode: 'enforce' } }, `Write it like "0660". The general "mode" ${UP}`],
    [{ milter: { listen, mode: 'rw' } }, 'Write it like "0660".'],
    [{ resolver: { colour: 1 } }, 'resolver has no key "colour". Its keys are servers, timeout.'],
  ]) {
    it(`gets the right advice: ${JSON.stringify(changes)}`, () => {
      assert.throws(
        () => testConfig(changes),
        ({ message }) => (assert.equal(message.slice(-ending.length), ending), true),
      );
    });
  }
});
