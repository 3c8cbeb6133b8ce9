import assert from 'node:assert/strict';
import { milterOptions } from '../../src/smtp/milter.js';
import { SESSIONS_OF } from '../../src/smtp/session/milter-connections.js';
import { defineStage } from '../../src/smtp/stages/define.js';
import { ip } from '../fixtures.js';
import { CONNECT, converse, offer } from '../protocols/milter/mta.js';
import { testSite } from './session/site.js';

async function replies(packets, changes = {}, { open = 0, stages = [] } = {}) {
  const { site, milterConnections } = await testSite(changes, { stages });
  for (let port = 1; port <= open; port++) milterConnections.claim('192.0.2.200', port);
  const answered = await converse(milterOptions(site, milterConnections), [offer(), CONNECT, ...packets]);
  return answered.replies.map((reply) => (reply[0] === 'y' ? reply.slice(1, 4) : reply[0])).join('');
}

const message = (name, copies) => [
  'M<a@sender.test>\0',
  'R<b@example.test>\0',
  'T',
  ...Array(copies).fill(`L${name}\0 pass\0`),
  'E',
];

describe("the milter's limits", () => {
  it('deletes 1,000 copies of our header, and defers more, even to an exempt recipient', async () => {
    const stages = [defineStage({ name: 'exempting', recipient: () => ({ kind: 'exempt' }) })];
    assert.equal(await replies(message('X-MXFallback', 1000)), `ccc${'m'.repeat(1000)}ic`);
    for (const name of ['X-MXFallback', 'BIMI-Location'])
      assert.equal(await replies(message(name, 1001), { authentication: {} }, { stages }), 'ccc450');
  });

  it('deletes no more than that in observe mode, and defers nothing', async () => {
    assert.equal(
      await replies(message('X-MXFallback', 8000), { mode: 'observe' }),
      `ccc${'m'.repeat(1000)}ic`,
    );
  });

  it('leaves BIMI headers alone without [authentication]', async () => {
    assert.equal(await replies(message('BIMI-Location', 1)), 'cccic');
  });

  it('turns a network with too many sessions away, unless it only observes', async () => {
    const open = SESSIONS_OF.family / 2;
    assert.equal(await replies([], {}, { open: open - 1 }), 'c');
    assert.equal(await replies([], {}, { open }), '421');
    assert.equal(await replies([], { mode: 'observe' }, { open }), 'c');
  });

  it("keeps one family's sessions from the other's room, and gives room back", async () => {
    const { milterConnections: open } = await testSite();
    const claims = Array.from({ length: SESSIONS_OF.family }, (_, n) => open.claim(`2001:db8:${n}::1`, 1));
    const room = () => ['2001:db8:ffff::1', '198.51.100.7'].map((client) => open.hasRoomFor(ip(client)));
    assert.deepEqual(room(), [false, true]);
    claims[0]();
    assert.deepEqual(room(), [true, true]);
  });
});
