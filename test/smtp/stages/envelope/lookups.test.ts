import assert from 'node:assert/strict';
import fc from 'fast-check';
import { matchesCode, parseCodePattern } from '../../../../src/config/sections/list-codes.js';
import { ip, SEED, testConfig } from '../../../fixtures.js';
import { fakeResolver } from '../../../protocols/dns/fake.js';
import { codes, passingSite, users } from '../throttling/sender.js';
import { looksDynamic } from '../../../../src/base/net/dynamic-name.js';

const REVERSED = '7.100.51.198';
const PTR = `${REVERSED}.in-addr.arpa`;
const V6 = `1${'.0'.repeat(23)}.8.b.d.0.1.0.0.2`;
const never = () => new Promise(() => undefined);

/** The reply to one recipient, or 250. */
async function answer(changes, zone, { sender = 'a@sender.test', ...client } = {}) {
  const { open } = await passingSite(changes, { resolver: zone.lookup ? zone : fakeResolver(zone) });
  const session = open(client);
  session.mail(sender);
  const reply = await session.recipient('b@example.test');
  return reply ? `${reply.code} ${reply.enhanced} ${reply.text}` : '250';
}

describe('[sender_domain]', () => {
  const strict = { sender_domain: { action: 'reject' } };
  const [real, none] = ['mx.sender.test', ''].map((exchange) => ({ exchange, priority: 0 }));

  for (const [what, node, expected] of [
    ['an MX', { MX: [real] }, /^250/],
    ['only an A record', { A: ['192.0.2.1'] }, /^250/],
    ['only an AAAA record, and a failing A', { A: 'SERVFAIL', AAAA: ['2001:db8::1'] }, /^250/],
    ['a null MX beside a real one', { MX: [none, real] }, /^250/],
    ['a null MX and an address', { MX: [none], A: ['192.0.2.1'] }, /^550 5.7.27/],
    ['other records only', { TXT: ['x'] }, /^550 5.1.8/],
    ['no name', undefined, /^550 5.1.8/],
  ]) {
    it(`judges a domain with ${what}`, async () =>
      assert.match(await answer(strict, { 'sender.test': node }), expected));
  }

  it('lets mail go on when DNS fails or hangs, or defers it if told to', async () => {
    for (const zone of [
      { 'sender.test': 'SERVFAIL' },
      { 'sender.test': { AAAA: 'SERVFAIL' } },
      { lookup: never },
    ]) {
      const settings = { action: 'reject', deadline: '100ms' };
      assert.equal(await answer({ sender_domain: settings }, zone), '250');
      assert.match(
        await answer({ sender_domain: { ...settings, on_dns_failure: 'defer' } }, zone),
        /^450 4.4.3/,
      );
    }
  });

  it('never checks <>, an address literal or our own domain', async () => {
    for (const sender of ['', 'a@[192.0.2.1]', 'a@[IPv6:2001:db8::1]', 'a@Example.Test'])
      assert.equal(await answer(strict, {}, { sender }), '250');
  });

  it('looks an international name up in ASCII, and defers a sender with no domain', async () => {
    const zone = { 'xn--bcher-kva.test': { MX: [real] } };
    assert.equal(await answer(strict, zone, { sender: 'a@Bücher.test.' }), '250');
    assert.match(await answer({ sender_domain: {} }, zone, { sender: 'root' }), /^450 4.1.7/);
  });

  it('finds the domain of a sender that has a comment', async () => {
    const zone = { 'sender.test': { MX: [real] } };
    assert.equal(await answer(strict, zone, { sender: 'a@sender.test (Ann)' }), '250');
  });
});

describe('[reverse_name]', () => {
  const strict = { reverse_name: { action: 'reject' } };
  const dynamic = 'host-198-51-100-7.isp.test';

  it('objects to a missing name, but not to a failed lookup', async () => {
    assert.match(await answer(strict, {}), /^550 5.7.25/);
    assert.equal(await answer(strict, { [PTR]: 'SERVFAIL' }), '250');
    assert.equal(await answer({ reverse_name: { checks: 'dynamic' } }, {}), '250');
  });

  it("takes the MTA's good name, and finds one that the MTA missed", async () => {
    const node = { PTR: ['out.sender.test'] };
    assert.equal(await answer(strict, {}, { peer: { reverseName: 'out.sender.test' } }), '250');
    assert.equal(await answer(strict, { [PTR]: node }), '250');
    assert.equal(await answer(strict, { [`${V6}.ip6.arpa`]: node }, { from: '2001:db8::1' }), '250');
  });

  it('objects only if every name looks dynamic, with the action for that', async () => {
    const [zone, client] = [{ [PTR]: { PTR: [dynamic] } }, { peer: { name: dynamic } }];
    assert.match(await answer(strict, zone, client), /^550 .*dynamic/);
    assert.match(await answer({ reverse_name: { action: 'reject', dynamic_action: 'defer' } }, zone), /^450/);
    assert.equal(await answer({ reverse_name: { checks: 'missing' } }, zone), '250');
    assert.equal(await answer(strict, { [PTR]: { PTR: [dynamic, 'sender.test'] } }, client), '250');
  });

  it('tells names for customers from names for servers', () => {
    const client = ip('198.51.100.7');
    const customers = [
      '7.100.51.198.bc',
      'pC6336407.dip0',
      'h198051100007',
      'ip-198-051-100-007',
      'ppp12.adsl',
    ];
    const servers = ['198-51-100-7.mail-out', '198-51-100-7.static', 'a100-7', 'o1.ptr1234', '198-51-100-77'];
    for (const host of [...customers, ...servers])
      assert.equal(looksDynamic(`${host}.isp.test`, client), customers.includes(host), host);
    assert.equal(looksDynamic('host1.cable.test', client), false);
    assert.equal(looksDynamic('2001-db8--1.isp.test', ip('2001:db8::1')), true);
  });
});

describe('[dns_lists]', () => {
  const config = (lists, threshold = 1) => ({ dns_lists: { action: 'reject', lists, threshold } });
  const listings = (byList) =>
    Object.fromEntries(Object.entries(byList).map(([list, A]) => [`${REVERSED}.${list}.test`, { A }]));
  const [ONE, TWO, GOOD] = [{ zone: 'one.test' }, { zone: 'two.test' }, { zone: 'good.test', weight: -1 }];
  const LISTED = ['127.0.0.2'];
  const ERRORS = ['127.255.255.254', '127.0.0.1', '127.0.0.255', '192.0.2.1'].map((code) => [code]);

  it('adds weights up to the threshold', async () => {
    const lists = config([ONE, TWO, GOOD], 2);
    assert.equal(await answer(lists, listings({ one: LISTED })), '250');
    assert.equal(await answer(lists, listings({ one: LISTED, two: LISTED, good: LISTED })), '250');
    assert.equal(
      await answer(lists, listings({ one: LISTED, two: LISTED })),
      '550 5.7.1 198.51.100.7 is listed by one.test, two.test',
    );
  });

  it('looks IPv6 addresses up by nibble', async () =>
    assert.match(
      await answer(config(ONE), { [`${V6}.one.test`]: { A: LISTED } }, { from: '2001:db8::1' }),
      /^550/,
    ));

  it('counts only the chosen codes, and an entry once', async () => {
    const list = { ...ONE, codes: ['127.0.0.[2..4;9]', '127.1.*.1'] };
    for (const [code, expected] of Object.entries({
      '127.0.0.4': /^550/,
      '127.1.7.1': /^550/,
      '127.0.0.5': /^250/,
    }))
      assert.match(await answer(config(list), listings({ one: [code] })), expected);
    assert.equal(await answer(config(list, 2), listings({ one: ['127.0.0.2', '127.0.0.3'] })), '250');
  });

  it('takes no error code or failure for a listing', async () => {
    for (const one of [...ERRORS, 'SERVFAIL'])
      assert.equal(await answer(config({ ...ONE, codes: '127.*.*.*' }), listings({ one })), '250');
  });

  it('counts an error code that the operator names', async () => {
    for (const [codes, code] of [
      ...ERRORS.map(([code]) => [code, code]),
      ...['127.0.0.[1..1]', '127.0.0.[1;3]', '127.0.0.[1..5]'].map((codes) => [codes, '127.0.0.1']),
    ]) {
      assert.equal(
        await answer(config([ONE, { ...GOOD, codes }]), listings({ one: LISTED, good: [code] })),
        '250',
        codes,
      );
      assert.match(await answer(config({ ...ONE, codes }), listings({ one: [code] })), /^550/, codes);
    }
  });

  it('takes a wide range for naming no error code', async () => {
    const list = { ...ONE, codes: ['127.0.0.[2..255]', '127.0.[0..255].[1..3]'] };
    for (const one of ERRORS) assert.equal(await answer(config(list), listings({ one })), '250');
  });

  it("takes a code that one entry names for neither an error nor a listing in its zone's others", async () => {
    const lists = [
      TWO,
      ONE,
      { ...ONE, weight: -1, codes: '127.0.0.1' },
      { ...ONE, weight: -1, codes: '127.0.0.3' },
    ];
    const zone = listings({ one: ['127.0.0.1'], two: LISTED });
    assert.equal(await answer(config(lists), zone), '250');
    assert.match(await answer(config([TWO, ...lists]), zone), /^550/);
  });

  it('gives no 5xx when an allow list fails or answers with an error code', async () => {
    for (const good of [...ERRORS, 'SERVFAIL'])
      assert.match(await answer(config([ONE, GOOD]), listings({ one: LISTED, good })), /^450/);
  });

  it('uses the lists that answer while one hangs', async () => {
    const resolver = fakeResolver(listings({ one: LISTED }));
    const lookup = (name, type) => (name.endsWith('two.test') ? never() : resolver.lookup(name, type));
    const changes = { dns_lists: { lists: [ONE, TWO], deadline: '100ms' } };
    assert.match(await answer(changes, { lookup }), /^450/);
  });

  it("keeps an account's key out of the reply", async () => {
    const list = `${'k'.repeat(26)}.one`;
    assert.match(
      await answer(config({ zone: `${list}.test` }), listings({ [list]: LISTED })),
      / by one\.test$/,
    );
  });

  it('refuses codes that could never count', () => {
    for (const codes of [
      '10.*.*.*',
      '127.255.255.*',
      '127.0.2',
      '127.0.0.256',
      '127.0.0.[5..2]',
      '127.0.0.[]',
    ])
      assert.throws(() => testConfig(config({ ...ONE, codes })), /codes\[0\].*Write it like/, codes);
  });

  it('matches exactly the octets in a range', () => {
    const octet = fc.nat(255);
    const property = fc.property(octet, octet, octet, (least, most, value) => {
      const pattern = parseCodePattern(` 127.1.[${least}..${most}].* `);
      if (least > most) return pattern === undefined;
      return matchesCode(pattern, `127.1.${value}.3`) === (least <= value && value <= most);
    });
    fc.assert(property, SEED);
  });
});

describe('lookups of the envelope checks', () => {
  it('start together, and once for each session or message', async () => {
    const resolver = fakeResolver({
      'sender.test': { MX: [{ exchange: 'mx.test' }] },
      [PTR]: { PTR: ['a.test'] },
    });
    const lists = ['127.0.0.2', '127.0.0.3'].map((codes) => ({ zone: 'one.test', codes }));
    const { open } = await passingSite(
      { dns_lists: { lists }, sender_domain: {}, reverse_name: {} },
      { resolver },
    );
    const session = open();
    const first = codes(session, users(3));
    const expected = [`A ${REVERSED}.one.test`, 'MX sender.test', `PTR ${PTR}`];
    assert.deepEqual(resolver.asked, expected);
    assert.equal(await first, '250 250 250');
    assert.equal(session.recipient('z@example.test'), undefined);
    assert.equal(await codes(session, users(2), 'a@nowhere.test'), '450 450');
    assert.deepEqual(resolver.asked, [...expected, 'MX nowhere.test']);
  });
});
