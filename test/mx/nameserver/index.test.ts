import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { on, once } from 'node:events';
import { connect } from 'node:net';
import { networkInterfaces } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { startDns } from '../../../src/mx/nameserver/index.js';
import { formatHostPort } from '../../../src/base/net/host-port.js';
import { AAAA, FORMERR, framed, MX, mxSet, query, read, words, zones } from './fixtures.js';

const host = '127.0.0.1';
const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const large = {
  name: 'large.example.test',
  addresses: Array.from({ length: 100 }, (_, index) => `2001:db8::${index + 1}`),
};
const mxQuery = (id) => framed(query('example.test', MX, { id }));

describe('DNS server', () => {
  const cleanUps = [];
  afterEach(() => Promise.all(cleanUps.splice(0).map((cleanUp) => cleanUp())));

  async function start(overrides = {}) {
    const server = await startDns({
      listen: [{ host, port: 0 }],
      zones: { ...zones, hosts: [...zones.hosts, large] },
      currentMx: () => mxSet,
      onMxQuery() {},
      onError: assert.fail,
      // Longer than a test may run, so that time-outs cannot stand in for other reasons to close.
      tcpLimits: { idleMs: 60_000 },
      ...overrides,
    });
    cleanUps.push(server.close);
    return { ...server, ...server.addresses()[0] };
  }

  async function dial({ port }) {
    const socket = connect({ host, port, noDelay: true });
    cleanUps.push(() => socket.destroy());
    const responses = [];
    let pending = Buffer.alloc(0);
    socket.on('data', (chunk) => {
      pending = Buffer.concat([pending, chunk]);
      while (pending.length >= 2 && pending.length >= 2 + pending.readUInt16BE(0)) {
        responses.push(pending.subarray(2, 2 + pending.readUInt16BE(0)));
        pending = pending.subarray(2 + pending.readUInt16BE(0));
      }
    });
    socket.on('error', () => {});
    const closed = new Promise((resolve) => socket.on('close', resolve));
    await once(socket, 'connect');
    async function next() {
      while (responses.length === 0) await once(socket, 'data');
      return read(responses.shift());
    }
    function ask(id) {
      socket.write(mxQuery(id));
      return next();
    }
    return { socket, responses, closed, next, ask };
  }

  for (const address of [host, '::1']) {
    it(`gives each of two clients on ${address} its own answers in a long run of bursts`, async function () {
      if (address === '::1' && !hasIPv6) this.skip();
      const { port } = await start({ listen: [{ host: address, port: 0 }] });
      async function burstsOf(name) {
        const socket = createSocket(address === host ? 'udp4' : 'udp6');
        cleanUps.push(() => socket.close());
        const responses = on(socket, 'message');
        for (let id = 0; id < 2000; id += 40) {
          const ids = Array.from({ length: 40 }, (_, index) => id + index);
          for (const each of ids) {
            socket.send(query(name, MX, { id: each }), port, address);
            if (each % 7 === 0) socket.send('noise', port, address);
          }
          for (const each of ids) {
            const response = read((await responses.next()).value[0]);
            assert.deepEqual([response.id, response.name, response.ancount], [each, name, 3]);
          }
        }
      }
      await Promise.all(['eXample.test', 'Second.Test'].map(burstsOf));
    });

    it(`answers a real resolver on ${address}, which falls back to TCP for a large set`, async function () {
      if (address === '::1' && !hasIPv6) this.skip();
      const server = await start({ listen: [{ host: address, port: 0 }] });
      const resolver = new Resolver();
      resolver.setServers([formatHostPort(server)]);
      assert.deepEqual(
        (await resolver.resolveMx('Second.Test')).map(({ priority, exchange }) => [priority, exchange]),
        mxSet.names.map((name, index) => [10 * (index + 1), name]),
      );
      assert.deepEqual(await resolver.resolve4('mx1.example.test'), ['192.0.2.10']);
      assert.deepEqual(await resolver.resolve6(large.name), large.addresses);
      assert.deepEqual(await resolver.resolveNs('example.test'), ['ns1.example.test', 'ns2.outside.test']);
      assert.equal((await resolver.resolveSoa('example.test')).serial, 7);
      await assert.rejects(resolver.resolve4('none.example.test'), { code: 'ENOTFOUND' });
      await assert.rejects(resolver.resolve4('pool.example.test'), { code: 'ENODATA' });
      await assert.rejects(resolver.resolve4('mx3.outside.test'), { code: 'EREFUSED' });
    });
  }

  it('sends nothing for a scrap or a response over UDP, and goes on', async () => {
    const { port } = await start();
    const client = createSocket('udp4').bind(0, host);
    cleanUps.push(() => client.close());
    for (const message of [
      Buffer.alloc(0),
      Buffer.alloc(11),
      query('example.test', MX, { id: 1, flags: 0x8000 }),
      query('example.test', MX, { id: 2 }),
    ]) {
      client.send(message, port, host);
    }
    assert.equal(read((await once(client, 'message'))[0]).id, 2);
  });

  it('joins a query that comes byte by byte, and goes on after FORMERR', async () => {
    const client = await dial(await start());
    for (const byte of mxQuery(1)) {
      client.socket.write(Buffer.of(byte));
      await delay(1);
    }
    assert.equal((await client.next()).answer.length, 3);
    client.socket.write(framed(words(2, 0, 1, 0, 0, 0)));
    assert.equal((await client.next()).rcode, FORMERR);
    assert.equal((await client.ask(3)).id, 3);
  });

  it('answers every pipelined query in order, for a client that half-closes and reads late', async () => {
    const server = await start();
    const client = await dial(server);
    const ids = Array.from({ length: 5000 }, (_, id) => id);
    client.socket.pause();
    client.socket.end(Buffer.concat(ids.map((id) => framed(query(large.name, AAAA, { id })))));
    assert.equal((await (await dial(server)).ask(1)).id, 1);
    client.socket.resume();
    await client.closed;
    assert.deepEqual(
      client.responses.map((response) => response.readUInt16BE(0)),
      ids,
    );
  });

  for (const [fault, bytes] of Object.entries({
    'an oversized message': words(4097),
    'an empty message': words(0),
    'a response': framed(query('example.test', MX, { flags: 0x8000 })),
  })) {
    it(`closes only the connection that sends ${fault}`, async () => {
      const server = await start();
      const [good, bad] = [await dial(server), await dial(server)];
      bad.socket.write(bytes);
      await bad.closed;
      assert.deepEqual(bad.responses, []);
      assert.equal((await good.ask(1)).id, 1);
    });
  }

  it('closes a connection that drips bytes without finishing a query', async () => {
    const client = await dial(await start({ tcpLimits: { idleMs: 200 } }));
    client.socket.write(words(4000));
    const drip = setInterval(() => client.socket.write('x'), 20);
    cleanUps.push(() => clearInterval(drip));
    await client.closed;
    assert.deepEqual(client.responses, []);
  });

  it('makes room for a new connection by closing the one idle longest', async () => {
    const server = await start({ tcpLimits: { connections: 2, idleMs: 60_000 } });
    const [busy, idle] = [await dial(server), await dial(server)];
    await idle.ask(1);
    await busy.ask(2);
    assert.equal((await (await dial(server)).ask(3)).id, 3);
    await idle.closed;
    assert.equal((await busy.ask(4)).id, 4);
  });

  it('ends open connections and frees its port on close', async () => {
    const server = await start();
    const client = await dial(server);
    await client.ask(1);
    await server.close();
    await client.closed;
    assert.equal((await start({ listen: server.addresses() })).port, server.port);
  });

  it('names a taken port, and leaves nothing listening', async () => {
    const [first, second] = [await start(), await start()];
    const listen = [...first.addresses(), ...second.addresses()];
    const taken = (protocol) =>
      new RegExp(`127.0.0.1:${second.port} \\(${protocol}\\): the port is already in use\\. Stop`);
    await first.close();
    await assert.rejects(start({ listen }), taken('TCP'));

    await second.close();
    const holder = createSocket('udp4').bind(second.port, host);
    await once(holder, 'listening');
    await assert.rejects(start({ listen }), taken('UDP')).finally(() => holder.close());

    assert.deepEqual((await start({ listen })).addresses(), listen);
  });

  it('refuses a host name as an endpoint', async () => {
    await assert.rejects(
      start({ listen: [{ host: 'localhost', port: 0 }] }),
      /localhost:0.*not an IP address/,
    );
  });
});
