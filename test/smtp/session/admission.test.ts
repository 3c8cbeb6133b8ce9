import assert from 'node:assert/strict';
import { parseAddress } from '../../../src/base/net/address.js';
import { RangeTable } from '../../../src/base/net/ranges.js';
import { UNASKED } from '../../../src/gate/gate.js';
import { Admissions } from '../../../src/smtp/session/admission.js';
import { testConfig } from '../../fixtures.js';

describe('a connection to an MTA in a container', () => {
  function reasonFor(decision, client = '198.51.100.7') {
    const config = testConfig({ gate: { backend: 'nftables' }, evidence: {} });
    const admissions = new Admissions(config, { decide: () => decision }, new RangeTable([]), {
      byName: () => undefined,
    });
    const peer = {
      client: parseAddress(client),
      clientPort: 40_000,
      server: parseAddress('172.17.0.2'),
      serverPort: 2525,
    };
    return admissions.admit(peer, true).decision.reason;
  }

  it('is put down to our fault when the kernel cannot be asked', () => {
    assert.equal(reasonFor(UNASKED), 'gate');
    assert.equal(reasonFor(UNASKED, '127.0.0.1'), 'local');
  });

  it('is unseen when the kernel says that it was not sent to the pool', () => {
    assert.equal(reasonFor({ admitted: true, reason: 'gate' }), 'unseen');
  });
});
