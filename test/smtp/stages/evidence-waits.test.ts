import assert from 'node:assert/strict';
import { parseCidr } from '../../../src/base/net/ranges.js';
import { ip, MINUTE } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { testSite } from '../session/site.js';

const ME = '198.51.100.7';
const HELD = 'RCPT 450';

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

describe('a doubtful sender that falls back', () => {
  it('gets in within the hour even if each try has a new envelope', async () => {
    const { connect, send, visit, clock } = await testSite({ evidence: {} });
    visit(ME, 'primary');
    const outcomes = [];
    for (const id of ['0a1f', '9c2e', '7b3d', 'e54c']) {
      outcomes.push(await send(connect(ME, 'secondary'), `0102016efd3a-${id}-000000@mail.sender.test`));
      clock.pass(20 * MINUTE);
    }
    assert.deepEqual(outcomes, [HELD, HELD, HELD, 'pass; reason=known']);
  });

  it('gains nothing from an hour of mail in the names of other domains', async () => {
    const { connect, send, visit, clock } = await testSite({ evidence: {} });
    visit(ME, 'primary');
    for (const domain of ['one', 'two', 'three']) {
      assert.equal(await send(connect(ME, 'secondary'), `a1@${domain}.test`), HELD);
      clock.pass(60 * MINUTE);
    }
  });

  it('is greylisted also where there was no room to make it known', async () => {
    const { connect, send, visit, attempt, savedSenders } = await testSite({
      evidence: {},
      gate: { backend: 'smtp', known_capacity: 100 },
    });
    for (let host = 20; host < 40; host++) visit(`198.51.100.${host}`, 'primary', 'secondary');
    visit(ME, 'primary', 'secondary');
    savedSenders.note([{ ...attempt(ME, 'secondary'), kind: 'connect', reason: 'fallback' }]);
    const session = connect(ME, 'tertiary');
    assert.deepEqual([session.verdict.reason, await send(session)], ['overflow', HELD]);
  });

  it('is greylisted also at the primary of a network that falls back from another address', async () => {
    const { connect, send, visit, clock } = await testSite({ evidence: {} });
    visit(ME, 'primary');
    visit('198.51.100.8', 'secondary');
    clock.pass(5 * MINUTE);
    const session = connect(ME, 'primary');
    assert.deepEqual([session.verdict.reason, await send(session)], ['retry', HELD]);
  });

  it("is held for its own dead name servers, and not for our resolver's death", async () => {
    const name = '198-51-100-7.dsl.isp.test';
    const zone = {
      '7.100.51.198.in-addr.arpa': { PTR: [name] },
      [name]: { A: [ME] },
      'sender.test': 'timed out',
    };
    for (const [ours, outcome] of [
      [{}, HELD],
      ['timed out', 'pass; reason=fallback'],
    ]) {
      const resolver = fakeResolver({ ...zone, 'example.test': ours });
      const { connect, send, visit } = await testSite({ evidence: {} }, { resolver });
      visit(ME, 'primary');
      assert.equal(await send(connect(ME, 'secondary')), outcome);
    }
  });
});
