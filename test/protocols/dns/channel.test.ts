import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import fc from 'fast-check';
import { readAnswer, respondsTo } from '../../../src/protocols/dns/answer.js';
import { toName, TYPE, words } from '../../../src/protocols/dns/protocol.js';
import { parseQuery } from '../../../src/protocols/dns/query.js';
import { createResolver } from '../../../src/protocols/dns/resolver.js';
import { systemServers } from '../../../src/protocols/dns/system-servers.js';
import { freePort } from '../../ports.js';

const bytes = (text) => Buffer.from(text, 'latin1');
const wire = (name) => bytes(toName(name));
const ASKED = words(0xc00c);
const record = (type, data, ttl = 60, owner = ASKED) =>
  Buffer.concat([owner, words(TYPE[type], 1, ttl >>> 16, ttl, data.length), data]);
const address = (last, ...rest) => record('A', Buffer.of(192, 0, 2, last), ...rest);

function reply(query, answers = [], { flags = 0x8180, authority = [] } = {}) {
  const question = query.subarray(12, 16 + parseQuery(query).question.name.length);
  const header = words(query.readUInt16BE(0), flags, 1, answers.length, authority.length, 0);
  return Buffer.concat([header, question, ...answers, ...authority]);
}

describe('asking one resolver', () => {
  let udp, tcp, resolver, seen, respond, respondByTcp;
  const ask = (responder, name = 'a.test', type = 'A') => {
    respond = responder;
    return resolver.lookup(name, type);
  };

  before(async () => {
    tcp = createServer((socket) => socket.once('data', (data) => respondByTcp(data.subarray(2), socket)));
    await once(tcp.listen(await freePort(), '127.0.0.1'), 'listening');
    udp = createSocket('udp4').on('message', (query, { port }) => {
      seen.push({ port, id: query.readUInt16BE(0), name: parseQuery(query).question.name });
      for (const message of [respond(query, port)].flat()) udp.send(message, port, '127.0.0.1');
    });
    await once(udp.bind(tcp.address().port, '127.0.0.1'), 'listening');
    resolver = createResolver({ servers: [{ host: '127.0.0.1', port: udp.address().port }], timeout: 4500 });
  });
  beforeEach(() => (seen = []));
  after(() => [resolver, udp, tcp].forEach((each) => each.close()));

  it('asks for any name that DNS allows', async () => {
    for (const [written, label] of [
      ...['a+b', 'a b', 'a@b', '%20/:=', 'a\0b', 'a\\', 'x'.repeat(63)].map((text) => [text, text]),
      ['ü', '\xc3\xbc'],
      ['a\\046b', 'a.b'],
    ]) {
      assert.equal((await ask((query) => reply(query, [address(1)]), `${written}.test`)).kind, 'found');
      assert.equal(seen.at(-1).name, `${String.fromCharCode(label.length)}${label}\x04test\0`);
    }
  });

  it('escapes dots and odd bytes in the names that it returns', async () => {
    const data = bytes('\x05a.b\n\\\x04test\0');
    const { records } = await ask((query) => reply(query, [record('PTR', data)]), 'a.test', 'PTR');
    assert.deepEqual(records, ['a\\046b\\010\\092.test']);
  });

  it('varies its port and id', async () => {
    for (let n = 0; n < 20; n++) await ask((query) => reply(query));
    for (const key of ['port', 'id']) assert.ok(new Set(seen.map((each) => each[key])).size > 15, key);
  });

  it('shares a port among at most 16 questions of one moment, and gives each its own answer', async () => {
    const numbers = Array.from({ length: 40 }, (_, number) => number);
    const numberIn = (query) => parseInt(parseQuery(query).question.name.slice(1));
    const responder = (query) => reply(query, [address(numberIn(query))]);
    const answers = await Promise.all(numbers.map((number) => ask(responder, `${number}.test`)));
    assert.deepEqual(
      answers.map(({ records }) => records.join()),
      numbers.map((number) => `192.0.2.${number}`),
    );
    const ports = [...new Set(seen.map(({ port }) => port))];
    assert.deepEqual(
      ports.map((port) => seen.filter((each) => each.port === port).length),
      [16, 16, 8],
    );
  });

  it('ignores a response with another id, name, type or class, or from another port', async () => {
    const changed = (query, offset) => {
      const message = reply(query, [address(66)]);
      message[offset] ^= 2;
      return message;
    };
    const other = createSocket('udp4');
    const { records } = await ask((query, port) => {
      other.send(reply(query, [address(66)]), port, '127.0.0.1', () => {
        other.close();
        udp.send(reply(query, [address(1)]), port, '127.0.0.1');
      });
      return [query, Buffer.of(1), ...[0, 13, 21, 23].map((offset) => changed(query, offset))];
    });
    assert.deepEqual(records, ['192.0.2.1']);
  });

  it('follows aliases, ignores other names, and gives the least TTL', async () => {
    const answers = [
      address(66, 1, wire('c.test')),
      address(1, 90, wire('b.test')),
      record('CNAME', wire('b.test'), 30),
    ];
    assert.deepEqual(await ask((query) => reply(query, answers)), {
      kind: 'found',
      records: ['192.0.2.1'],
      ttl: 30,
    });
    assert.equal((await ask((query) => reply(query, [address(1, 2 ** 31)]))).ttl, 0);
  });

  it("gives a negative answer its SOA's TTL", async () => {
    const authority = [record('SOA', Buffer.concat([Buffer.alloc(20), words(45)]), 300)];
    assert.deepEqual(await ask((query) => reply(query, [], { flags: 0x8183, authority })), {
      kind: 'no-name',
      ttl: 45,
    });
  });

  it('takes a referral, a loop of aliases or a broken record for a failure', async () => {
    for (const parts of [
      [[], { flags: 0x8100, authority: [record('NS', wire('ns.test'))] }],
      [[record('CNAME', ASKED)]],
      [[record('A', Buffer.of(1))]],
    ])
      assert.equal((await ask((query) => reply(query, ...parts))).kind, 'failed');
  });

  it('asks again after a lost packet, and without EDNS after FORMERR', async () => {
    const { records } = await ask((query) => {
      if (seen.length === 1) return [];
      return parseQuery(query).edns
        ? words(query.readUInt16BE(0), 0x8181, 0, 0, 0, 0)
        : reply(query, [address(1)]);
    });
    assert.deepEqual([records, seen.length], [['192.0.2.1'], 3]);
  });

  it('asks by TCP when the answer does not fit, and checks that answer too', async () => {
    const truncated = (query) => reply(query, [], { flags: 0x8380 });
    const framed = (message) => Buffer.concat([words(message.length), message]);
    respondByTcp = (query, socket) => {
      const data = framed(reply(query, Array(4000).fill(address(1))));
      socket.write(data.subarray(0, 1), () => socket.end(data.subarray(1)));
    };
    assert.equal((await ask(truncated)).records.length, 4000);
    respondByTcp = (query, socket) => socket.end(framed(reply(query, [address(1)]).fill('b', 13, 14)));
    assert.equal((await ask(truncated)).cause, 'the answer is malformed');
    respondByTcp = (_, socket) => socket.end();
    assert.equal((await ask(truncated)).cause, 'the resolver hung up');
  });

  it('reads any damaged response without throwing', () => {
    const data = {
      A: Buffer.alloc(4),
      MX: Buffer.concat([words(1), ASKED]),
      TXT: bytes('\x01a\x01b'),
      PTR: ASKED,
    };
    const damage = fc.array(fc.tuple(fc.nat(), fc.constantFrom(0, 1, 5, 12, 63, 0xc0, 255)), {
      maxLength: 3,
    });
    const property = fc.property(
      fc.constantFrom(...Object.keys(data)),
      damage,
      fc.nat(8),
      (type, changes, cut) => {
        const query = Buffer.concat([words(7, 0, 1, 0, 0, 0), wire('a.test'), words(TYPE[type], 1)]);
        const whole = reply(query, [record(type, data[type])]);
        for (const [at, value] of changes) whole[at % whole.length] = value;
        const [message, question] = [whole.subarray(0, whole.length - cut), { name: toName('a.test'), type }];
        const result = respondsTo(message, 7, question) && readAnswer(message, question);
        if (changes.length === 0) assert.equal(result.kind, cut === 0 ? 'found' : 'failed');
      },
    );
    fc.assert(property, { seed: 1035, numRuns: 3000 });
  });

  it("finds the system's resolvers, and the interface of a link-local one", () =>
    assert.deepEqual(
      systemServers(['192.0.2.1', '192.0.2.2:54', '[::1]:55', 'fe80::1'], 'nameserver FE80:0::1%eth0\n'),
      [
        { host: '192.0.2.1', port: 53 },
        { host: '192.0.2.2', port: 54 },
        { host: '::1', port: 55 },
        { host: 'fe80::1%eth0', port: 53 },
      ],
    ));
});
