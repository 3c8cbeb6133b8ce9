import assert from 'node:assert/strict';
import { decodeMessage } from '../../../src/daemon/cluster/messages.js';
import { SharedSenders } from '../../../src/daemon/cluster/senders.js';
import { setSpecs } from '../../../src/gate/sets.js';
import { ip } from '../../fixtures.js';
import { modelConfig, modelGate } from '../../gate/model.js';

describe('a message from Redis', () => {
  const beat = { kind: 'beat', host: 'mx.test', now: 1, addresses: [], schedule: '', queried: [] };
  const flags = { reporting: true, publishes: false, unsettled: false };
  const heard = (changes) =>
    decodeMessage(JSON.stringify({ from: 'x', body: { ...beat, ...flags, ...changes } }))?.body;

  it('brings only a name and addresses into the status', () => {
    const { host, addresses } = heard({ host: 'mx\n\x1b[2J', addresses: ['2001:DB8:0::1', 'all\n'] });
    assert.deepEqual([host, addresses], ['mx???2J', ['2001:db8::1']]);
  });

  it('is ignored if its clock shows no date', () => {
    assert.deepEqual(
      [1, -1, 1e300].map((now) => heard({ now })?.now),
      [1, undefined, undefined],
    );
  });

  it("puts a sender under its set's own key, for no longer than the set's lifetime", async () => {
    const [{ gate, clock }, specs] = [await modelGate(), setSpecs(modelConfig())];
    const senders = new SharedSenders({ sets: gate.sets, specs: () => specs, clock, send: async () => {} });
    const set = specs.multiAddressNetworks;
    senders.take([[set.name, '198.51.100.7', 1e300]]);
    assert.deepEqual([...gate.sets.entries(set)].flat(), [[ip('198.51.100.0'), set.lifetime]]);
  });
});
