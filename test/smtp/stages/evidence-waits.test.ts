import assert from 'node:assert/strict';
import { parseCidr } from '../../../src/base/net/ranges.js';
import { ip, MINUTE } from '../../fixtures.js';
import { testSite } from '../session/site.js';

const ME = '198.51.100.7';

describe('an address on a list, where no gate has judged it', () => {
  async function offer(side, changes, peer = {}) {
    const { connect, send } = await testSite(changes, { blocks: [[parseCidr(ME), side]] });
    return send(connect(ME, 'primary', peer));
  }
  const gate = { backend: 'none' };

  it('is not greylisted for having no name, if it is allowed', async () => {
    assert.equal(await offer('allow', { gate, evidence: {} }), 'pass; reason=allowlist');
    assert.equal(
      await offer('allow', { evidence: {} }, { server: ip('192.0.2.99') }),
      'pass; reason=allowlist',
    );
  });

  it('is refused by a site with no gate, if it is denied', async () => {
    const { connect, send, clock } = await testSite(
      { gate, evidence: {} },
      { blocks: [[parseCidr(ME), 'deny']] },
    );
    for (const wait of [0, 5 * MINUTE]) {
      clock.pass(wait);
      assert.match(await send(connect(ME, 'primary')), /^RCPT 4/);
    }
    assert.equal(await offer('deny', { gate, evidence: {}, mode: 'observe' }), 'fail; reason=denylist');
  });

  it('stays unseen without [evidence]', async () => {
    for (const side of ['allow', 'deny']) assert.equal(await offer(side, { gate }), 'none; reason=unseen');
  });
});
