import assert from 'node:assert/strict';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { shareOf } from '../../../../src/base/net/shares.js';
import { COUNTERS } from '../../../../src/base/store/counters.js';
import { readRecipient, readSender } from '../../../../src/smtp/session/envelope.js';
import { countersFor } from '../../../../src/smtp/stages/throttling/index.js';
import { HOUR, SEED, testConfig } from '../../../fixtures.js';
import { codes, passingSite, users } from './sender.js';

const rule = (by, changes = {}) => ({ by, limit: 1, per: '1h', ...changes });
const siteWith = (...rate) => passingSite({ rate });

/** The rule, some mail, mail that shares its counter, mail that does not, and what an operator would type. */
const CASES = [
  ['client', {}, { sender: 'c@other.test' }, { from: '198.51.100.8' }, ' ::ffff:198.51.100.7 '],
  ['network', {}, { from: '198.51.100.8' }, { from: '198.51.101.7' }, '198.51.100.99/24'],
  [
    'network',
    { from: '2001:db8:1::1' },
    { from: '2001:db8:1::2' },
    { from: '2001:db8:2::1' },
    '2001:DB8:1::9',
  ],
  ['sender', {}, { sender: '"A+x"@Sender.test.' }, { sender: 'c@sender.test' }, '<A@sender.test>'],
  ['sender_domain', { sender: 'a@bücher.test' }, { sender: 'c@xn--bcher-kva.test' }, {}, '@BÜCHER.test.'],
  ['recipient', {}, { to: ['B+x@example.test'] }, { to: ['c@example.test'] }, 'b@example.test'],
  ['recipient_domain', {}, { to: ['c@Example.TEST.'] }, { to: ['b@sub.example.test'] }, '@EXAMPLE.test'],
  ['login', { login: 'ann' }, { login: 'Ann', from: '203.0.113.1' }, { login: 'bob' }, 'ANN'],
];

describe('[[rate]]', () => {
  for (const [by, first, same, other, typed] of CASES) {
    it(`counts by ${by}, and finds the counter again from "${typed}"`, async () => {
      const { mail, site, counters } = await siteWith(rule(by));
      assert.deepEqual([await mail(first), await mail(same), await mail(other)], ['250', '450', '250']);
      assert.deepEqual(
        countersFor(site.config, typed).map(({ key }) => counters.forget(key)),
        [true],
      );
      assert.equal(await mail(same), '250');
    });
  }

  it('admits exactly N messages in a window, whatever their recipients', async () => {
    const { mail, clock } = await siteWith(rule('client', { limit: 2 }));
    for (let window = 0; window < 2; window++) {
      for (const expected of ['250 250', '250 250', '450 450'])
        assert.equal(await mail({ to: users(2) }), expected);
      clock.pass(HOUR);
    }
  });

  it('admits exactly N recipients, and waits for nothing', async () => {
    const { mail, open } = await siteWith(rule('client', { count: 'recipients', limit: 3 }));
    assert.equal(await mail({ to: users(2) }), '250 250');
    const session = open();
    session.mail('a@sender.test');
    assert.equal(session.recipient('a@example.test'), undefined);
    assert.equal(session.recipient('b@example.test').code, 450);
  });

  it('admits exactly N for the whole site, whoever sends, until "site" is forgotten', async () => {
    const { mail, site, counters } = await siteWith(rule('site', { limit: 2 }));
    assert.equal(await mail({ to: users(2) }), '250 250');
    assert.equal(await mail({ from: '203.0.113.1', sender: '' }), '250');
    assert.equal(await mail({ from: '198.18.0.1', to: ['c@other.test'] }), '450');
    for (const typed of ['198.51.100.7', 'a@sender.test', 'example.test'])
      assert.deepEqual(countersFor(site.config, typed), []);
    assert.equal(counters.forget(countersFor(site.config, ' Site ')[0].key), true);
    assert.equal(await mail(), '250');
  });

  it('counts a message once for each of its recipient domains', async () => {
    const { mail } = await siteWith(rule('recipient_domain'));
    assert.equal(await mail({ to: [...users(2), 'a@second.test'] }), '250 250 250');
    assert.equal(await mail({ to: ['b@second.test', 'a@third.test', 'c@example.test'] }), '450 250 450');
  });

  it("keeps the count of the site's own domain exact for a network that has had its share", async () => {
    const { mail } = await siteWith(rule('recipient_domain'));
    const invented = Array.from({ length: shareOf('network', COUNTERS) + 1 }, (_, n) => `a@${n}.test`);
    await mail({ to: invented });
    assert.deepEqual([await mail(), await mail({ from: '203.0.113.1' })], ['250', '450']);
  });

  for (const by of ['login', 'site']) {
    it(`neither counts nor holds up an exempt login, in a rule by ${by}`, async () => {
      const { mail } = await siteWith(rule(by, { verdicts: 'authenticated', exempt_logins: ' News ' }));
      const replies = [];
      for (const login of ['news', 'NEWS', 'news2', 'news2', 'news']) replies.push(await mail({ login }));
      assert.deepEqual(replies, ['250', '250', '250', '450', '250']);
    });
  }

  it('refuses an exemption that would match no login', () => {
    for (const exempt_logins of ['', 'ann, bob', '*@example.test'])
      assert.throws(() => testConfig({ rate: [rule('login', { exempt_logins })] }), /is not a login/);
  });

  it('does not count bounces as one sender', async () => {
    const { mail } = await siteWith(rule('sender'), rule('sender_domain'));
    assert.deepEqual([await mail({ sender: '' }), await mail({ sender: '' })], ['250', '250']);
  });

  for (const later of [false, true]) {
    it(`gives back what another rule refuses, with counters that answer ${later ? 'later' : 'at once'}`, async () => {
      const { mail, counters } = await siteWith(rule('client', { limit: 3 }), rule('recipient'));
      const take = counters.take.bind(counters);
      if (later) counters.take = async (...args) => take(...args);
      const [a, b, c, d, e] = users(5);
      assert.equal(await mail({ to: [a] }), '250');
      assert.equal(await mail({ to: [a] }), '450');
      assert.equal(await mail({ to: [a, b, a, c] }), '450 250 450 250');
      assert.deepEqual([await mail({ to: [d] }), await mail({ to: [e] })], ['250', '450']);
    });
  }

  it('gives nothing back that it did not take', async () => {
    const { mail, log } = await siteWith(rule('client', { action: 'log' }), rule('recipient'));
    for (const to of ['a', 'a', 'b']) await mail({ to: [`${to}@example.test`] });
    assert.equal(log.lines.filter((line) => /noted.*client-rate/.test(line)).length, 2);
  });

  it('gives back a count that arrives after its deadline and a refusal', async () => {
    const { mail, counters } = await siteWith(
      rule('client', { limit: 2, deadline: '100ms' }),
      rule('recipient'),
    );
    await mail();
    const take = counters.take.bind(counters);
    let answer;
    counters.take = (...args) => {
      counters.take = take;
      return new Promise((resolve) => (answer = () => resolve(take(...args))));
    };
    assert.equal(await mail(), '450');
    answer();
    await setImmediate();
    assert.equal(await mail({ to: ['c@example.test'] }), '250');
  });

  it('lets mail go on when the counters throw or reject', async () => {
    const { mail, counters, log } = await siteWith(rule('client', { action: 'reject' }));
    for (const take of [() => assert.fail('full'), () => Promise.reject(new Error('gone'))]) {
      counters.take = take;
      assert.equal(await mail({ to: users(2) }), '250 250');
    }
    assert.equal(log.lines.filter((line) => line.includes('the store failed')).length, 2);
  });

  it('gives a network that invents senders only its share of the counters, and still limits it', async () => {
    const { open, mail, counters, clock } = await siteWith(rule('sender', { action: 'reject' }));
    const share = shareOf('network', COUNTERS);
    const session = open({ from: '2001:db8:1::1' });
    const replies = [];
    for (let n = 0; n < 4 * share; n++) replies.push(await codes(session, users(1), `a@s${n}.test`));
    assert.deepEqual([...new Set(replies.slice(0, share))], ['250']);
    assert.deepEqual([...new Set(replies.slice(share))].sort(), ['250', '450']);
    assert.ok(counters.counts.size() <= 2 * share);
    for (const from of ['198.51.100.7', '2001:db8:1:1::1']) {
      const other = { from, sender: `a${from.length}@sender.test` };
      assert.deepEqual([await mail(other), await mail(other)], ['250', '550']);
    }
    clock.pass(HOUR);
    assert.equal(await codes(session, users(1), `a@s${replies.indexOf('450')}.test`), '250');
  });

  it('keeps a key when rules are reordered or a limit changes', () => {
    const keys = (...rate) => countersFor(testConfig({ rate }), 'a@sender.test').map(({ key }) => key);
    const before = keys(rule('sender'), rule('recipient'));
    assert.deepEqual(keys(rule('recipient', { limit: 9 }), rule('sender')), before.toReversed());
    assert.equal(before[0], 'sender-messages-1h:nVgrrok8IzFX3svY46Anb9');
  });

  it('makes a short, plain key of any value', () => {
    const config = testConfig({ rate: [rule('login'), rule('sender')] });
    const property = fc.property(fc.string({ unit: 'binary', maxLength: 2000, size: 'max' }), (text) =>
      assert.match(countersFor(config, `x${text}`)[0].key, /^login-messages-1h:[\w-]{22}$/),
    );
    fc.assert(property, SEED);
  });

  it('says what is wrong with twin rules, a bad subject and a wide network', () => {
    assert.throws(() => testConfig({ rate: [rule('client'), rule('client')] }), /rate\[1\].*its own name/);
    assert.throws(
      () => testConfig({ rate: [rule('ip'), rule('client')] }),
      /rate\[0\]\.by: "ip" is not known/,
    );
    assert.throws(() => countersFor(testConfig(), '198.51.0.0/16'), /each \/24 has its own/);
  });

  it('gives an address no further counters for its comments', async () => {
    for (const by of ['sender', 'sender_domain', 'recipient']) {
      const { mail } = await passingSite({ rate: [{ by, limit: 1, per: '1h' }] });
      assert.equal(await mail(), '250');
      const [sender, to] = [readSender('a@sender.test (1)'), [readRecipient('b(1)@example.test')]];
      assert.equal(await mail({ sender, to }), '450', by);
    }
  });
});
