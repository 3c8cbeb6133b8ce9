import assert from 'node:assert/strict';
import { Packet } from 'dns2';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { Checker } from '../../../src/mx/publish/checker.js';
import { findServers } from '../../../src/mx/publish/name-servers.js';
import { HOUR, testClock, testConfig } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { mx, respond, useServer } from './server.js';

describe('finding the name servers', () => {
  const recursor = useServer();
  const find = (domain, zone) => {
    recursor.handle = (request) => {
      const atApex = Packet.parse(request).questions[0].name === 'example.test';
      const answers = ['ns1.test', 'ns2.test'].map((ns) => ({ type: 2, ttl: 60, ns }));
      return respond(request, { aa: 0, answers: atApex ? answers : [] });
    };
    const config = testConfig({ resolver: { servers: formatHostPort(recursor.address) } });
    return findServers(config, domain, fakeResolver(zone));
  };
  const host = (number) => ({ A: [`192.0.2.${number}`], AAAA: [`2001:db8::${number}`] });

  it('goes up to the zone that holds the domain', async () => {
    const servers = await find('a.b.example.test', { 'ns1.test': host(1), 'ns2.test': host(2) });
    assert.deepEqual([...new Set(servers.map(({ host }) => host.at(-1)))], ['1', '2']);
  });

  it('fails rather than leave a server out', async () => {
    const zone = { 'ns1.test': host(1), 'ns2.test': 'timed out' };
    await assert.rejects(find('example.test', zone), /cannot look up ns2.test: timed out/);
    await assert.rejects(find('other.test', zone), /list them in publish.check/);
  });
});

describe('a round of checks', () => {
  const [first, second] = [useServer(), useServer()];
  const config = testConfig({ publish: {} });
  beforeEach(() => {
    first.handle = second.handle = (request) => respond(request, { answers: [mx(10, 'mx.test')] });
  });
  const kinds = async (checker) => (await checker.round()).map(({ result }) => result.kind);

  it('has a failed reading for a domain whose servers were never found, and keeps those that were', async () => {
    const clock = testClock();
    let found;
    const checker = new Checker(config, async () => found ?? assert.fail('no resolver'), clock);
    assert.deepEqual(await kinds(checker), ['failed']);
    found = [first.address, second.address];
    assert.deepEqual(await kinds(checker), ['answer', 'answer']);
    found = undefined;
    clock.pass(HOUR);
    assert.deepEqual(await kinds(checker), ['answer', 'answer']);
  });

  const ENDS = {
    'it refuses': () => (first.handle = (request) => respond(request, { rcode: 5 })),
    'two days have passed': (clock) => clock.pass(48 * HOUR),
  };
  for (const [end, cause] of Object.entries(ENDS)) {
    it(`follows a server that has left the NS records until ${end}`, async () => {
      const clock = testClock();
      let found = [first.address];
      const checker = new Checker(config, async () => found, clock);
      await checker.round();
      found = [second.address];
      clock.pass(HOUR);
      assert.deepEqual(await kinds(checker), ['answer', 'answer']);
      cause(clock);
      await checker.round();
      assert.deepEqual(await kinds(checker), ['answer']);
    });
  }
});
