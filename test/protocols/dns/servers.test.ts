import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { findServers } from '../../../src/mx/publish/name-servers.js';
import { createResolver, MAX_IN_FLIGHT } from '../../../src/protocols/dns/resolver.js';
import { testConfig } from '../../fixtures.js';
import { waitFor } from '../../lab/harness/wait.js';

const RCODES = { answers: 0, FORMERR: 1, SERVFAIL: 2, NXDOMAIN: 3, NOTIMP: 4, REFUSED: 5 };
const [A, NS] = [1, 2];

describe('several resolvers', () => {
  let opened;
  beforeEach(() => (opened = []));
  afterEach(() => opened.forEach((each) => each.close()));

  /** The nth server's A record is 192.0.2.n. Its `does` may be changed. */
  async function server(does, index) {
    const socket = createSocket('udp4');
    await once(socket.bind(0, '127.0.0.1'), 'listening');
    const state = { does, asked: 0, address: `127.0.0.1:${socket.address().port}` };
    socket.on('message', (query, { port, address }) => {
      state.asked++;
      if (state.does === 'silent') return;
      const end = query.indexOf(0, 12) + 5;
      const type = query.readUInt16BE(end - 4);
      const data = state.does === 'answers' && { [A]: [192, 0, 2, index + 1], [NS]: [0xc0, 12] }[type];
      const header = [query[0], query[1], 0x81, 0x80 | RCODES[state.does], 0, 1, 0, +!!data, 0, 0, 0, 0];
      const answer = data ? [0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, data.length, ...data] : [];
      socket.send(Buffer.from([...header, ...query.subarray(12, end), ...answer]), port, address);
    });
    return Object.assign(state, { socket });
  }

  async function open(kinds, timeout = '3s') {
    const servers = await Promise.all(kinds.map(server));
    for (const { does, socket } of servers) {
      if (does === 'not listening') socket.close();
      else opened.push(socket);
    }
    const config = testConfig({ resolver: { servers: servers.map(({ address }) => address), timeout } });
    const resolver = createResolver(config.resolver);
    opened.push(resolver);
    const ask = async (name = 'a.test') => {
      const result = await resolver.lookup(name, 'A');
      return result.records?.[0] ?? result.cause ?? result.kind;
    };
    return { servers, ask, config, resolver };
  }

  for (const first of ['REFUSED', 'SERVFAIL', 'NOTIMP', 'FORMERR', 'not listening', 'silent'])
    it(`asks the second when the first is ${first}, for NS records too`, async () => {
      const { ask, config, resolver } = await open([first, 'answers'], '1.5s');
      assert.equal(await ask(), '192.0.2.2');
      assert.deepEqual(await findServers(config, 'example.test', resolver), [
        { host: '192.0.2.2', port: 53 },
      ]);
    });

  it('goes on to the last', async () =>
    assert.equal(await (await open(['silent', 'REFUSED', 'SERVFAIL', 'answers'])).ask(), '192.0.2.4'));

  it('takes an answer or "no such name" as final', async () => {
    for (const [first, expected] of Object.entries({ answers: '192.0.2.1', NXDOMAIN: 'no-name' })) {
      const { ask, servers } = await open([first, 'answers']);
      assert.deepEqual([await ask(), servers[1].asked], [expected, 0]);
    }
  });

  it("gives the first one's cause when all fail", async () =>
    assert.equal(await (await open(['REFUSED', 'SERVFAIL'])).ask(), 'the resolver answered REFUSED'));

  it('keeps the order after a failure, which a sender could cause', async () => {
    const { ask, servers } = await open(['SERVFAIL', 'answers']);
    await ask();
    servers[0].does = 'answers';
    assert.equal(await ask(), '192.0.2.1');
  });

  it('passes over a silent one, under any load, until it answers again', async () => {
    const { ask, servers } = await open(['silent', 'answers']);
    for (let n = 0; n < MAX_IN_FLIGHT + 10; n++) assert.equal(await ask(`n${n}.test`), '192.0.2.2');
    assert.ok(servers[0].asked < 30, `asked ${servers[0].asked} times`);
    servers[0].does = 'answers';
    await waitFor('the first to be used again', async () => (await ask()) === '192.0.2.1');
  });
});
