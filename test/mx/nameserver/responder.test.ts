import assert from 'node:assert/strict';
import fc from 'fast-check';
import { createResponder } from '../../../src/mx/nameserver/responder.js';
import {
  A,
  AAAA,
  ANY,
  AXFR,
  BADVERS,
  DS,
  FORMERR,
  MX,
  mxSet,
  NOERROR,
  NOTIMP,
  NS,
  NXDOMAIN,
  OPT,
  opt,
  query,
  read,
  REFUSED,
  SERVFAIL,
  SOA,
  TXT,
  words,
  zones,
} from './fixtures.js';

function setUp(overrides = {}) {
  const state = { mx: mxSet, mxQueries: 0, errors: [] };
  const responder = createResponder({
    zones,
    currentMx: () => state.mx,
    onMxQuery: () => state.mxQueries++,
    onError: (message) => state.errors.push(message),
    ...overrides,
  });
  const ask = (name, type, options = {}) =>
    read(responder.respond(query(name, type, options), options.transport ?? 'udp'));
  return { ...responder, state, ask };
}

const soaOf = (domain, serial = 7) => `${domain} 300 SOA ns1.example.test hostmaster.${domain} ${serial}`;

describe('DNS responder', () => {
  it('answers MX with authority, adding the addresses that lie in the zone', () => {
    const reply = setUp().ask('example.test', MX);
    assert.deepEqual(
      [reply.id, reply.qr, reply.aa, reply.rcode, reply.edns],
      [0x1234, 1, 1, NOERROR, undefined],
    );
    assert.deepEqual(reply.answer, [
      'example.test 600 MX 10 mx1.example.test',
      'example.test 600 MX 20 mx2.pool.example.test',
      'example.test 600 MX 30 mx3.outside.test',
    ]);
    assert.deepEqual(reply.additional, [
      'mx1.example.test 3600 A 192.0.2.10',
      'mx1.example.test 3600 AAAA 2001:db8::10',
      'mx2.pool.example.test 3600 A 192.0.2.11',
    ]);
  });

  it('serves every domain from the one pool', () => {
    const { ask } = setUp();
    for (const domain of zones.domains) {
      assert.equal(ask(domain, MX).answer[0], `${domain} 600 MX 10 mx1.example.test`);
      assert.deepEqual(ask(domain, SOA).answer, [soaOf(domain)]);
      assert.deepEqual(ask(domain, NS).answer, [
        `${domain} 3600 NS ns1.example.test`,
        `${domain} 3600 NS ns2.outside.test`,
      ]);
    }
  });

  it("echoes each query's id, case, RD and CD, keeps host names in lower case, and offers no recursion", () => {
    const { ask } = setUp();
    for (const [name, id, flags, echoed] of [
      ['eXaMpLe.TEST', 1, 0x07ff, 1],
      ['EXAMPLE.test', 2, 0, 0],
    ]) {
      const reply = ask(name, MX, { id, flags });
      assert.deepEqual([reply.id, reply.name, reply.rd, reply.cd], [id, name, echoed, echoed]);
      assert.deepEqual([reply.ra, reply.ad, reply.z, reply.tc, reply.rcode], [0, 0, 0, 0, NOERROR]);
      assert.equal(reply.answer[0], `${name} 600 MX 10 mx1.example.test`);
    }
  });

  for (const [what, name, type, rcode, domain] of [
    ['a missing name', 'no.such.example.test', A, NXDOMAIN, 'example.test'],
    ['a name below a host', 'x.mx1.example.test', A, NXDOMAIN, 'example.test'],
    ['a label that holds a dot', ['mx2.pool', 'example', 'test'], A, NXDOMAIN, 'example.test'],
    ['a missing name in an inner zone', 'x.inner.sub.example.test', A, NXDOMAIN, 'inner.sub.example.test'],
    ['a missing type', 'mx2.pool.example.test', AAAA, NOERROR, 'example.test'],
    ['a missing type at the apex', 'second.test', TXT, NOERROR, 'second.test'],
    ['an empty non-terminal', 'pool.example.test', ANY, NOERROR, 'example.test'],
    ['the name above an inner zone', 'sub.example.test', A, NOERROR, 'example.test'],
    ['DS of an inner zone', 'inner.sub.example.test', DS, NOERROR, 'example.test'],
  ]) {
    it(`gives ${rcode ? 'NXDOMAIN' : 'NODATA'} with the SOA for ${what}`, () => {
      const reply = setUp().ask(name, type);
      assert.deepEqual(
        [reply.rcode, reply.aa, reply.answer, reply.authority],
        [rcode, 1, [], [soaOf(domain)]],
      );
    });
  }

  it('fits the one cached denial behind names of any length', () => {
    const { ask } = setUp();
    fc.assert(
      fc.property(fc.array(fc.integer({ min: 1, max: 59 }), { minLength: 1, maxLength: 4 }), (lengths) => {
        const reply = ask([...lengths.map((length) => 'q'.repeat(length)), 'example', 'test'], A);
        assert.deepEqual([reply.rcode, reply.authority], [NXDOMAIN, [soaOf('example.test')]]);
      }),
      { seed: 53 },
    );
  });

  for (const [what, name, type, options, rcode] of [
    ['a host outside our domains', 'mx3.outside.test', A, {}, REFUSED],
    ['a name that only ends like ours', 'notexample.test', MX, {}, REFUSED],
    ['the root', '', NS, { flags: 0x0100 }, REFUSED],
    ['another class', 'example.test', MX, { qclass: 3 }, REFUSED],
    ['a zone transfer', 'example.test', AXFR, { transport: 'tcp' }, REFUSED],
    ['an update', 'example.test', SOA, { flags: 5 << 11 }, NOTIMP],
    ['a question for OPT', 'example.test', OPT, {}, FORMERR],
    ['EDNS version 1', 'example.test', MX, { additional: [opt({ version: 1 })] }, BADVERS],
  ]) {
    it(`gives code ${rcode} and no records for ${what}`, () => {
      const reply = setUp().ask(name, type, { additional: [opt()], ...options });
      assert.deepEqual([reply.rcode, reply.aa, reply.name, reply.edns.version], [rcode, 0, name, 0]);
      assert.deepEqual([...reply.answer, ...reply.authority, ...reply.additional], []);
    });
  }

  it('answers EDNS with its own size and the DO bit, ignoring other flags and options', () => {
    const additional = [opt({ size: 4096, flags: 0xffff, options: words(65001, 2, 0) })];
    const response = setUp().respond(query('example.test', MX, { additional }), 'udp');
    assert.equal(read(response).answer.length, 3);
    assert.deepEqual(response.subarray(-11), opt({ size: 1232, flags: 0x8000 }));
  });

  it('answers ANY with one set', () => {
    const { ask } = setUp();
    assert.deepEqual(ask('example.test', ANY).answer, [soaOf('example.test')]);
    assert.deepEqual(ask('mx1.example.test', ANY).answer, ['mx1.example.test 3600 A 192.0.2.10']);
  });

  it('drops whole additional sets, and then the answer, to fit UDP', () => {
    const addresses = Array.from({ length: 50 }, (_, index) => `2001:db8::${index + 1}`);
    const hosts = (count) => [
      { name: 'mx1.example.test', addresses: ['192.0.2.10', ...addresses.slice(0, count)] },
    ];
    const { ask, setZones } = setUp({ zones: { ...zones, hosts: hosts(30) } });
    const outcome = (options) => {
      const { tc, answer } = ask('mx1.example.test', AAAA, options);
      return [tc, answer.length];
    };
    const mx = ask('example.test', MX);
    assert.deepEqual(
      [mx.tc, mx.answer.length, mx.additional],
      [0, 3, ['mx1.example.test 3600 A 192.0.2.10']],
    );
    assert.deepEqual(outcome({}), [1, 0]);
    // Header 12, question 22, 30 records of 28, OPT 11.
    assert.deepEqual(outcome({ additional: [opt({ size: 885 })] }), [0, 30]);
    assert.deepEqual(outcome({ additional: [opt({ size: 884 })] }), [1, 0]);
    assert.equal(ask('example.test', MX, { additional: [opt({ size: 0 })] }).answer.length, 3);
    setZones({ ...zones, hosts: hosts(50) });
    assert.deepEqual(outcome({ additional: [opt({ size: 4096 })] }), [1, 0]);
    assert.deepEqual(outcome({ transport: 'tcp' }), [0, 50]);
  });

  it('follows a new MX set at once, in answers and denials', () => {
    const { ask, state } = setUp();
    ask('example.test', MX);
    ask('x.example.test', A);
    state.mx = { serial: 2 ** 32 - 1, ttl: 0, names: ['mx3.outside.test'] };
    assert.deepEqual(ask('example.test', MX).answer, ['example.test 0 MX 10 mx3.outside.test']);
    assert.deepEqual(ask('x.example.test', A).authority, [soaOf('example.test', 2 ** 32 - 1)]);
  });

  it('reports exactly the responses that carry the MX set', () => {
    const { ask, state } = setUp();
    for (const type of [A, NS, SOA, ANY]) ask('example.test', type);
    ask('mx1.example.test', MX);
    ask('outside.test', MX);
    assert.equal(state.mxQueries, 0);
    ask('example.test', MX);
    ask('example.test', MX);
    assert.equal(state.mxQueries, 2);
    state.mx = { ...mxSet, names: [...'abcdefgh'].map((letter) => `${letter.repeat(60)}.test`) };
    assert.equal(ask('example.test', MX).tc, 1);
    assert.equal(state.mxQueries, 2);
  });

  it('gives SERVFAIL, never a denial, while it has no MX set to serve', () => {
    const { ask, state } = setUp();
    state.mx = { ...mxSet, names: [] };
    assert.equal(ask('example.test', MX).rcode, SERVFAIL);
    assert.match(state.errors[0], /MX set is empty/);
    state.mx = mxSet;
    assert.equal(ask('example.test', MX).answer.length, 3);
  });

  it('still answers when the MX query cannot be recorded', () => {
    const { ask, state } = setUp({ onMxQuery: () => assert.fail('disk full') });
    assert.equal(ask('example.test', MX).answer.length, 3);
    assert.match(state.errors[0], /disk full/);
  });

  it('replaces its zones, and keeps them when the new ones are bad', () => {
    const { ask, setZones } = setUp();
    ask('example.test', MX);
    const host = { name: 'new.test', addresses: ['::ffff:192.0.2.1'] };
    setZones({ domains: ['new.test'], hosts: [host], nameservers: [host] });
    assert.throws(
      () => setZones({ ...zones, hosts: [{ name: 'a.example.test', addresses: ['1.2'] }] }),
      /a\.example\.test.*"1\.2"/,
    );
    assert.equal(ask('example.test', MX).rcode, REFUSED);
    assert.deepEqual(ask('new.test', AAAA).answer, ['new.test 3600 AAAA ::ffff:c000:201']);
  });

  it('gives a well-formed response to any damaged query, and none to a response', () => {
    const { respond, state } = setUp();
    const whole = query('example.test', MX, { additional: [opt({ options: words(10, 2, 0) })] });
    const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 5 });
    fc.assert(
      fc.property(damage, fc.uint8Array({ maxLength: 2 }), (edits, tail) => {
        for (const message of [Buffer.from(whole), Buffer.concat([whole, tail])]) {
          for (const [offset, byte] of edits) message[offset] = byte;
          const response = respond(message, 'udp');
          assert.equal(response === undefined, message[2] >= 0x80);
          if (!response) continue;
          assert.equal(read(response).id, message.readUInt16BE(0));
          assert.equal(respond(response, 'udp'), undefined);
        }
      }),
      { seed: 53, numRuns: 1500 },
    );
    assert.deepEqual(state.errors, []);
  });
});
