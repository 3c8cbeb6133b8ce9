import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decodeMessage, encodeMessage } from '../../../src/daemon/cluster/messages.js';
import { Peers } from '../../../src/daemon/cluster/peers.js';
import { SEED, testConfig } from '../../fixtures.js';

const POOL = ['192.0.2.10', '192.0.2.11'];
const [OURS, THEIRS] = POOL;
const beat = (changes = {}) => ({
  kind: 'beat',
  host: 'other',
  now: 0,
  addresses: [THEIRS],
  reporting: true,
  schedule: 'same',
  publishes: false,
  unsettled: false,
  queried: [],
  ...changes,
});
const standing = (changes = {}) => ({
  connected: true,
  own: new Set([OURS]),
  claimsAreComplete: true,
  ...changes,
});

function hearing(changes = {}) {
  const peers = new Peers();
  for (let count = 0; count < 8; count++) peers.hear('one', beat(changes), 0);
  return peers;
}
const fallSilent = (peers) => Array.from({ length: 7 }, () => peers.age());

describe('the other nodes', () => {
  it('cover an address only while they beat and can report', () => {
    assert.deepEqual(new Peers().unseen(POOL, standing()), [THEIRS]);
    assert.deepEqual(hearing({ reporting: false }).unseen(POOL, standing()), [THEIRS]);
    const peers = hearing();
    assert.deepEqual(peers.unseen(POOL, standing()), []);
    fallSilent(peers);
    assert.deepEqual(peers.unseen(POOL, standing()), [THEIRS]);
    assert.deepEqual(peers.unseen(POOL, standing({ own: new Set(POOL) })), [], 'the address has moved to us');
  });

  it('leave a node without Redis the addresses that only it holds', () => {
    const alone = standing({ connected: false, own: new Set(POOL) });
    assert.deepEqual(new Peers().unseen(POOL, alone), []);
    assert.deepEqual(hearing().unseen(POOL, alone), [THEIRS]);
  });

  it('disagree with us if they publish by another schedule or clock', () => {
    const discord = (changes) => hearing({ publishes: true, ...changes }).discord('same', 5000);
    assert.equal(discord({ now: -5000 }), undefined);
    assert.equal(discord({ now: -6000 }), 'the clock of other is 6s behind ours');
    assert.equal(discord({ schedule: 'else' }), 'other has another pool, schedule or secret');
    assert.equal(discord({ unsettled: true }), 'other has changed its schedule or its clock');
    assert.equal(hearing({ schedule: 'else' }).discord('same', 5000, true), undefined);
    assert.equal(discord({ publishes: false, now: -6000 }), undefined);
  });

  it('do not look slow for one delayed beat', () => {
    const peers = hearing();
    peers.hear('one', beat(), 9000);
    assert.equal(peers.list()[0].drift, 0);
  });

  it('pass on all queries again once a DNS node that died has restarted', () => {
    const peers = hearing({ publishes: true });
    fallSilent(peers);
    assert.equal(peers.hearsAllQueries(true), false);
    peers.hear('two', beat({ publishes: true }), 0);
    assert.equal(peers.hearsAllQueries(true), true);
  });
});

describe('messages between nodes', () => {
  it('come back as they were sent, without members that a later release has added', () => {
    assert.deepEqual(decodeMessage(encodeMessage('one', beat({ later: 1 }))), { from: 'one', body: beat() });
  });

  it('are ignored if they are anything else', () => {
    const junk = fc.oneof(
      fc.string(),
      fc.json(),
      fc.jsonValue().map((changes) => encodeMessage('one', { kind: 'senders', changes: [[changes]] })),
    );
    fc.assert(
      fc.property(junk, (text) => decodeMessage(text) === undefined),
      SEED,
    );
  });
});

describe('the store key', () => {
  it('takes Redis and Valkey URLs, and never shows the password', () => {
    const { store } = testConfig({ store: ' Valkeys://:hush@db.example.test:6380/2 ' });
    assert.deepEqual(store, {
      url: 'rediss://:hush@db.example.test:6380/2',
      shown: 'rediss://db.example.test:6380/2',
      database: 2,
    });
    assert.throws(
      () => testConfig({ store: 'http://:hush@db' }),
      ({ message }) => /store is not a Redis URL/.test(message) && !message.includes('hush'),
    );
  });
});
