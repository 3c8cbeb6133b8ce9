import assert from 'node:assert/strict';
import { pinSource } from '../../../src/commands/connect/pin.js';
import { ip } from '../../fixtures.js';

/** A simulated host with a tunnel to 10.8.0.0/24. */
const route = async (_, to) => ip(to.startsWith('10.8.0.') ? '10.8.0.2' : '192.0.2.11');

const daemons = ['smtp', 'relay', 'scan'].map((name) => ({
  id: `${name}/unix`,
  name,
  command: 'smtp',
  overridden: [],
  setting: () => '',
}));

async function pinned(given) {
  const main = { inet_protocols: 'ipv4', inet_interfaces: 'all', default_transport: 'smtp', ...given };
  const draft = { settings: new Map(), notes: [] };
  await pinSource({ main: (name) => main[name] ?? '', daemons }, draft, route);
  return { address: draft.settings.get('smtp_bind_address'), notes: draft.notes.join(' ') };
}

describe('the outbound address', () => {
  for (const given of [
    { relayhost: '[10.8.0.1]:587' },
    { relayhost: '[198.51.100.1], [10.8.0.1]' },
    { relay_transport: 'relay:[10.8.0.1]' },
    { content_filter: 'scan:10.8.0.1:10024' },
  ]) {
    it(`is not pinned with ${JSON.stringify(given)}, which is reached from another`, async () => {
      const { address, notes } = await pinned(given);
      assert.equal(address, undefined);
      assert.match(notes, /10.8.0.1 is reached from 10.8.0.2/);
    });
  }

  for (const given of [
    {},
    { relayhost: '[198.51.100.1]' },
    { virtual_transport: 'lmtp:inet:10.8.0.1:24' },
    { content_filter: 'scan:[127.0.0.1]:10024' },
    { relayhost: '[10.8.0.1]', inet_interfaces: '192.0.2.11' },
  ]) {
    it(`is pinned with ${JSON.stringify(given)}`, async () =>
      assert.equal((await pinned(given)).address, '192.0.2.11'));
  }

  it('comes with a warning where a table chooses the next hop', async () =>
    assert.match((await pinned({ transport_maps: 'hash:/etc/postfix/transport' })).notes, /transport_maps/));
});
