import assert from 'node:assert/strict';
import { Standings } from '../../../src/smtp/stages/evidence/standings.js';
import { defineStage } from '../../../src/smtp/stages/define.js';
import { DAY, ip, MINUTE, SECOND, testClock } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';
import { testSite } from '../session/site.js';

const ME = '198.51.100.7';
const [PTR, NAME] = ['7.100.51.198.in-addr.arpa', 'out.sender.test'];
const named = (name = NAME) => ({ [PTR]: { PTR: [name] }, [name]: { A: [ME] } });
const spf = (terms = `ip4:${ME} -all`) => ({ 'sender.test': { TXT: [`v=spf1 ${terms}`] } });
const on = (zone, code = '127.0.0.2') => ({ [`7.100.51.198.${zone}`]: { A: [code] } });
const dns_lists = { threshold: 9, lists: [{ zone: 'block.test' }, { zone: 'allow.test', weight: -2 }] };

async function site(zone, changes = {}, options = {}) {
  const made = await testSite(
    { evidence: {}, dns_lists, ...changes },
    { resolver: fakeResolver(zone), ...options },
  );
  /** The header's verdict and evidence, or why the message was put off. */
  async function offer(place, { from = ME, sender = 'a@sender.test', peer = {} } = {}) {
    const session = made.connect(from, place, peer);
    session.mail(sender);
    const reply = (await session.recipient('b@example.test')) ?? (await session.data());
    if (reply) return /Greylisted/.test(reply.text) ? 'greylisted' : 'turned away';
    return session.header().replace(/^\w+; reason=|; (client|mx|host)=[^;]*/g, '');
  }
  const fallBack = async (options?) => (await offer('primary', options), offer('secondary', options));
  return { ...made, offer, fallBack };
}

describe('evidence', () => {
  const byName = (name) => ({ 'out.listed.test': 'allow', 'out.denied.test': 'deny' })[name];
  const table = {
    'a name on the allowlist': [
      named('out.listed.test'),
      'allowlist; evidence=listed',
      'allowlist; evidence=listed',
    ],
    'a DNS allow list': [on('allow.test'), 'allowlist; evidence=listed', 'allowlist; evidence=listed'],
    'a name and SPF': [{ ...named(), ...spf() }, 'fallback; evidence=named', 'retry; evidence=named,spf'],
    'a name alone': [named(), 'fallback; evidence=named', 'greylisted'],
    'a name and +all': [{ ...named(), ...spf('+all') }, 'fallback; evidence=named', 'greylisted'],
    'SPF alone': [spf(), 'fallback; evidence=spf', 'turned away'],
    'no name, and a /1': [spf('ip4:128.0.0.0/1 -all'), 'greylisted', 'turned away'],
    'no name, and SPF that never answers': [{ 'sender.test': 'timed out' }, 'greylisted', 'turned away'],
    nothing: [{}, 'greylisted', 'turned away'],
    'a name that leads elsewhere': [
      { ...named(), [NAME]: { A: ['203.0.113.1'] } },
      'greylisted',
      'turned away',
    ],
    'a dynamic name': [named('198-51-100-7.dsl.isp.test'), 'greylisted', 'turned away'],
    'a name on the denylist': [{ ...named('out.denied.test'), ...spf() }, 'greylisted', 'turned away'],
    'a name, SPF and a block list': [
      { ...named(), ...spf(), ...on('block.test') },
      'greylisted',
      'turned away',
    ],
    'a block list that lists everyone': [
      { ...named(), ...on('block.test'), '1.0.0.127.block.test': { A: ['127.0.0.2'] } },
      'fallback; evidence=named',
      'greylisted',
    ],
    'a reverse lookup that fails': [{ [PTR]: 'timed out' }, 'fallback; evidence=unknown', 'turned away'],
    'a forward lookup that fails': [
      { ...named(), [NAME]: 'timed out' },
      'fallback; evidence=unknown',
      'turned away',
    ],
    'an allow list that fails': [
      { '7.100.51.198.allow.test': 'timed out' },
      'fallback; evidence=unknown',
      'turned away',
    ],
  };
  for (const [what, [zone, inOrder, atTertiary]] of Object.entries(table)) {
    it(`of ${what} gives "${inOrder}" in order, and "${atTertiary}" at the tertiary`, async () => {
      const first = await site(zone, {}, { byName });
      const atPrimary = await first.offer('primary');
      assert.equal(atPrimary === 'turned away' ? await first.offer('secondary') : atPrimary, inOrder);
      assert.equal(await (await site(zone, {}, { byName })).offer('tertiary'), atTertiary);
    });
  }

  it('doubts a known address until it has passed the greylist once, for any envelope', async () => {
    const { offer, fallBack, clock } = await site({});
    assert.deepEqual([await fallBack(), await offer('tertiary')], ['greylisted', 'greylisted']);
    clock.pass(5 * MINUTE);
    assert.equal(await offer('primary'), 'known; evidence=doubtful');
    for (let days = 0; days < 100; days += 20, clock.pass(20 * DAY))
      assert.equal(
        await offer('primary', { sender: `day${'s'.repeat(days)}@sender.test` }),
        'known; evidence=greylist',
      );
  });

  it("goes by the MTA's name where our resolver has none", async () => {
    assert.equal(await (await site({})).fallBack({ peer: { name: NAME } }), 'fallback; evidence=named');
  });

  it('admits a name at the primary only once its hold has passed with no fallback', async () => {
    const { offer, clock, evidence } = await site({ ...named(), ...spf() });
    for (const wait of [0, 9 * SECOND]) {
      clock.pass(wait);
      await evidence.vouching.review();
      assert.equal(await offer('primary'), 'turned away');
    }
    clock.pass(SECOND);
    await evidence.vouching.review();
    assert.deepEqual(
      [await offer('primary'), await offer('tertiary')],
      ['retry; evidence=named,spf', 'known; evidence=named'],
    );
  });

  it("holds a pool without SPF once, and goes on refusing another domain's host", async () => {
    const hosts = {
      '198.18.1.7': 'a.x.pool.test',
      '198.18.2.7': 'b.y.pool.test',
      '198.18.3.7': 'c.pool.test',
      '198.18.4.7': 'a.other.test',
    };
    const zone = Object.fromEntries(
      Object.entries(hosts).flatMap(([address, name]) => [
        [`${address.split('.').reverse().join('.')}.in-addr.arpa`, { PTR: [name] }],
        [name, { A: [address] }],
      ]),
    );
    const { offer, clock, evidence } = await site(zone);
    const outcomes = [];
    for (const from of Object.keys(hosts)) {
      outcomes.push(await offer('primary', { from }));
      clock.pass(5 * MINUTE);
      await evidence.vouching.review();
    }
    assert.deepEqual(outcomes, ['turned away', 'greylisted', 'retry; evidence=named', 'turned away']);
  });

  it('stores no more domains that stay at the primary than the share of their network', async () => {
    const { evidence, clock, store } = await site({}, { store_capacity: 2000 });
    const visit = (address, name) =>
      evidence.vouching.refused(ip(address), 'primary', { kind: 'named', name }, clock.elapsed());
    for (let host = 1; host <= 20; host++) await visit(`198.18.1.${host}`, `out.firm${host}.test`);
    await visit(ME, NAME);
    clock.pass(10 * SECOND);
    await evidence.vouching.review();
    // A 16th of a 20th of the capacity, and the other network's one.
    assert.equal(store.entries.size, 6 + 1);
  });

  it('changes nothing, and asks nothing, without the section', async () => {
    const resolver = fakeResolver({});
    const { fallBack } = await site({}, { evidence: undefined, dns_lists: undefined }, { resolver });
    assert.deepEqual([await fallBack(), resolver.asked], ['fallback', []]);
  });

  it('makes a name on the allowlist known, also without the section', async () => {
    const { offer } = await site({}, { evidence: undefined }, { byName });
    assert.equal(await offer('tertiary', { peer: { name: 'out.listed.test' } }), 'allowlist');
    assert.equal(await offer('tertiary'), 'known');
  });

  it('looks up no more senders for SYNs than its rate, and keeps sessions apart from them', async () => {
    const [forSyns, forSessions, clock] = [fakeResolver({}), fakeResolver(named()), testClock()];
    const standings = new Standings({ clock, forSyns, forSessions });
    standings.configure({ lookups_per_second: 50 }, { lists: [], byName });
    for (const second of [0, 1]) {
      for (let host = 0; host < 1000; host++)
        await standings.ofSyn(ip(`198.${18 + second}.${host % 200}.${host % 3}`));
      clock.pass(SECOND);
    }
    assert.equal(forSyns.asked.length, 100);
    assert.deepEqual(await standings.ofSession(ip(ME), 1000), { kind: 'named', name: NAME });
  });
});

describe('action = "greylist"', () => {
  const finding = { kind: 'objection', reason: 'odd', text: 'That is odd' };
  const hooks = {
    RCPT: { recipient: () => finding },
    DATA: { data: () => finding },
    'the end of the message': { content: () => ({ end: () => finding }) },
  };
  async function deliver({ connect }, sender = 'a@sender.test') {
    const session = connect(ME, 'secondary');
    session.mail(sender);
    const reply = (await session.recipient('b@example.test')) ?? (await session.data());
    return (reply ?? (await session.conclude(await session.content().end())))?.text ?? 'accepted';
  }

  for (const [step, hook] of Object.entries(hooks)) {
    it(`costs one wait for a finding at ${step}, and none in observe mode`, async () => {
      const stages = [defineStage({ name: 'own', rules: { action: 'greylist' }, ...hook })];
      for (const sender of ['a@sender.test', '']) {
        const made = await testSite({}, { stages });
        made.visit(ME, 'primary');
        assert.equal(await deliver(made, sender), 'Greylisted; try again in 300 s. That is odd');
        made.clock.pass(5 * MINUTE);
        assert.equal(await deliver(made, sender), 'accepted');
      }
      const observed = await testSite({ mode: 'observe' }, { stages });
      assert.equal(await deliver(observed), 'accepted');
      assert.match(observed.log.lines.join('\n'), /would defer stage=greylist .*for odd/);
    });
  }

  it('holds a sender that evidence speaks for, too', async () => {
    const { fallBack } = await site(named(), { helo: { action: 'greylist' } });
    assert.equal(await fallBack(), 'greylisted');
  });
});
