import assert from 'node:assert/strict';
import { createResponder } from '../../../src/mx/nameserver/responder.js';
import { signRequest } from '../../../src/protocols/dns/tsig.js';
import { A, ANY, AXFR, HEAD, loadWith, MX, NXDOMAIN, query, read } from './fixtures.js';

const [SRV, IXFR, NOTAUTH] = [33, 251, 9];
const secondaries = { address: '192.0.2.1', key: { name: 'k', secret: 'AAAA' } };

function serve(lines, changes?) {
  const state = { mx: { serial: 7, ttl: 60, names: ['mx2.example.test', 'mx1.example.test'] }, noted: 0 };
  const zones = loadWith({ zone: HEAD + lines }, changes);
  const { respond } = createResponder({
    zones,
    currentMx: () => state.mx,
    onMxQuery: () => state.noted++,
    onError: assert.fail,
    now: () => 0,
  });
  const ask = (name, type, transport = 'udp') => read(respond(query(name, type), transport, '198.51.100.7'));
  const askSigned = (name, type, transport = 'tcp') =>
    respond(signRequest(query(name, type), zones.secondaries[0].key, 0).message, transport, '192.0.2.1');
  return { state, ask, askSigned };
}

describe('answers from a zone file', () => {
  it('rotates the SRV set with the MX set, and counts only those two as asking for it', () => {
    const { ask, state } = serve('www CNAME @\nlists MX 1 elsewhere.test.', { tls_srv: true });
    const srv = (priority, host) =>
      `_smtp-tls._tcp.example.test 60 SRV ${priority} 0 25 ${host}.example.test`;
    assert.deepEqual(ask('_smtp-tls._tcp.example.test', SRV).answer, [srv(10, 'mx2'), srv(20, 'mx1')]);
    state.mx = { ...state.mx, names: ['mx3.example.test'] };
    assert.deepEqual(ask('_smtp-tls._tcp.example.test', ANY).answer, [srv(10, 'mx3')]);
    assert.equal(ask('www.example.test', MX).answer[1], 'example.test 60 MX 10 mx3.example.test');
    ask('lists.example.test', MX);
    assert.equal(state.noted, 3);
    assert.equal(serve('').ask('_smtp-tls._tcp.example.test', SRV).rcode, NXDOMAIN);
  });

  it('leaves the rest of a long chain to the resolver', () => {
    const { answer, rcode } = serve('$GENERATE 1-40 c$ CNAME c${1}').ask('c1.example.test', A);
    assert.deepEqual(
      [rcode, answer.length, answer[15]],
      [0, 16, 'c16.example.test 3600 CNAME c17.example.test'],
    );
  });

  it('truncates a referral whose glue does not fit', () => {
    const { ask } = serve('sub NS ns.sub\n$GENERATE 1-30 ns.sub AAAA 2001:db8::$');
    const [udp, tcp] = ['udp', 'tcp'].map((transport) => ask('a.sub.example.test', A, transport));
    assert.deepEqual([udp.tc, udp.aa, tcp.tc, tcp.aa, tcp.additional.length], [1, 0, 0, 0, 30]);
  });

  it('limits one answer over UDP, however the name varies, and goes on giving it over TCP', () => {
    const { ask } = serve('*.wild A 192.0.2.1');
    for (const parent of ['wild.example.test', 'example.test']) {
      const replies = Array.from({ length: 60 }, (_, index) => ask(`n${index}.${parent}`, A));
      assert.deepEqual(
        replies.map(({ tc }) => tc),
        [...Array(50).fill(0), ...Array(10).fill(1)],
      );
    }
    assert.equal(ask('n.wild.example.test', A, 'tcp').answer.length, 1);
    assert.equal(ask('example.test', MX).answer.length, 2);
  });

  it('transfers the zone as it was at the start, with the delegation of an inner domain', () => {
    const { ask, askSigned, state } = serve('$GENERATE 1-2000 h$ A 192.0.2.1', {
      domains: ['example.test', 'in.example.test'],
      dns: { secondaries, nameservers: { name: 'ns.in.example.test', addresses: '192.0.2.8' } },
    });
    const messages = askSigned('example.test', IXFR);
    state.mx = { serial: 8, ttl: 60, names: ['mx3.example.test'] };
    ask('example.test', MX);
    const records = [...messages].flatMap((message) => read(message).answer);
    assert.equal(records.filter((record) => /^h\d/.test(record)).length, 2000);
    for (const end of [0, -1]) assert.match(records.at(end), / SOA .* 7$/);
    for (const record of [
      'example.test 60 MX 10 mx2.example.test',
      'in.example.test 3600 NS ns.in.example.test',
      'ns.in.example.test 3600 A 192.0.2.8',
    ]) {
      assert.ok(records.includes(record), record);
    }
  });

  it('gives IXFR over UDP the SOA alone, and transfers nothing but a whole zone', () => {
    const { askSigned } = serve('', { dns: { secondaries } });
    assert.match(read(askSigned('example.test', IXFR, 'udp')).answer.join(), /^[^,]* SOA [^,]*$/);
    assert.equal(read(askSigned('ns1.example.test', AXFR)).rcode, NOTAUTH);
  });
});
