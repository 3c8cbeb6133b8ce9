import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createResolver, MAX_IN_FLIGHT } from '../../../src/protocols/dns/resolver.js';
import { resolverSchema } from '../../../src/config/sections/resolver.js';

const strings = (...parts) => parts.flatMap((part) => [part.length, ...Buffer.from(part)]);
const DATA = {
  1: [192, 0, 2, 1],
  12: strings('host', 'test', ''),
  15: [0, 10, ...strings('mx', 'test', '')],
  16: strings('v=spf1 ', '-all'),
  28: [0x20, 1, 0x0d, 0xb8, ...Array(11).fill(0), 1],
};
const RCODES = { empty: 0, broken: 2, missing: 3 };

describe('resolver', () => {
  let server, asked, resolver;
  const open = (timeout = '10s') =>
    (resolver = createResolver(
      resolverSchema.parse({ servers: `127.0.0.1:${server.address().port}`, timeout }),
    ));

  // The first label chooses the answer.
  beforeEach(async () => {
    asked = [];
    server = createSocket('udp4').on('message', (query, { port, address }) => {
      const label = query.toString('latin1', 13, 13 + query[12]).toLowerCase();
      asked.push(label);
      if (label === 'silent') return;
      const end = query.indexOf(0, 12) + 5;
      const type = query.readUInt16BE(end - 4);
      const found = !(label in RCODES);
      const header = [query[0], query[1], 0x81, 0x80 | (RCODES[label] ?? 0), 0, 1, 0, +found, 0, 0, 0, 0];
      const answer = found ? [0xc0, 12, 0, type, 0, 1, 0, 0, 0, 0, 0, DATA[type].length, ...DATA[type]] : [];
      server.send(Buffer.from([...header, ...query.subarray(12, end), ...answer]), port, address);
    });
    await once(server.bind(0, '127.0.0.1'), 'listening');
  });
  afterEach(() => {
    resolver?.close();
    server.close();
  });

  it('returns typed records', async () => {
    open();
    for (const [type, record] of Object.entries({
      A: '192.0.2.1',
      AAAA: '2001:db8::1',
      MX: { exchange: 'mx.test', priority: 10 },
      TXT: 'v=spf1 -all',
      PTR: 'host.test',
    }))
      assert.deepEqual(await resolver.lookup('a.test.', type), { kind: 'found', records: [record], ttl: 0 });
  });

  it('tells no data, no such name and failure apart', async () => {
    open();
    assert.deepEqual(await resolver.lookup('empty.test', 'TXT'), { kind: 'no-data' });
    assert.deepEqual(await resolver.lookup('missing.test', 'TXT'), { kind: 'no-name' });
    assert.deepEqual(await resolver.lookup('broken.test', 'TXT'), {
      kind: 'failed',
      cause: 'the resolver answered SERVFAIL',
    });
  });

  it('does not ask about a name that cannot exist', async () => {
    open();
    for (const name of ['', 'a..test', `${'a.'.repeat(125)}test`, `${'a'.repeat(64)}.test`])
      assert.deepEqual(await resolver.lookup(name, 'A'), { kind: 'no-name' });
    assert.deepEqual(asked, []);
  });

  it('gives up on a silent server', async () => {
    assert.deepEqual(await open('0.2s').lookup('silent.test', 'A'), { kind: 'failed', cause: 'timed out' });
  });

  it('shares identical lookups while they run', async () => {
    open();
    await Promise.all(['a.test', 'A.test', 'a.test.'].map((name) => resolver.lookup(name, 'A')));
    assert.equal(asked.length, 1);
    await resolver.lookup('a.test', 'A');
    assert.equal(asked.length, 2);
  });

  it('refuses lookups past its bound, and ends the rest when closed', async () => {
    open();
    const running = Array.from({ length: MAX_IN_FLIGHT }, (_, n) => resolver.lookup(`silent.${n}.test`, 'A'));
    assert.equal((await resolver.lookup('a.test', 'A')).cause, 'too many lookups at once');
    resolver.close();
    const results = await Promise.all([...running, resolver.lookup('a.test', 'A')]);
    assert.deepEqual([...new Set(results.map(({ cause }) => cause))], ['the resolver is closed']);
  });
});
