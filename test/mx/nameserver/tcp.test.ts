import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { listenTcp, TCP_LIMITS } from '../../../src/mx/nameserver/tcp.js';
import { framed } from './fixtures.js';

const host = '127.0.0.1';

describe('a transfer over TCP', () => {
  let made, server, client;

  async function start(count, limits = {}) {
    made = 0;
    function* messages() {
      while (made < count) yield Buffer.alloc(60_000, ++made);
    }
    const respond = (message) => (String(message) === 'zone' ? messages() : message);
    server = await listenTcp({ host, port: 0 }, respond, assert.fail, { ...TCP_LIMITS, ...limits });
    client = connect({ host, port: server.port }).on('error', () => {});
  }
  afterEach(() => (client.destroy(), server.close()));

  it('ends before the next query is answered, also for a client that half-closes', async () => {
    await start(3);
    client.end(Buffer.concat(['zone', 'next'].map((text) => framed(Buffer.from(text)))));
    const wanted = [...[1, 2, 3].map((byte) => Buffer.alloc(60_000, byte)), Buffer.from('next')];
    assert.ok(Buffer.concat(await client.toArray()).equals(Buffer.concat(wanted.map(framed))));
  });

  it('is not encoded ahead of a client that does not read, which is cut off', async () => {
    await start(5000, { idleMs: 300 });
    client.write(framed(Buffer.from('zone')));
    await once(client, 'readable');
    // Only a write shows a client that does not read that the connection is gone.
    const probe = setInterval(() => client.write('x'), 20);
    await new Promise((resolve) => client.on('close', resolve));
    clearInterval(probe);
    assert.ok(made > 0 && made < 2500, `${made} messages`);
  });
});
