import assert from 'node:assert/strict';
import fc from 'fast-check';
import { MINUTE, SEED } from '../../../fixtures.js';
import { codes, passingSite, users } from './sender.js';

describe('[limits]', () => {
  it('admits exactly N recipients of each message', async () => {
    const property = fc.asyncProperty(fc.integer({ min: 1, max: 30 }), async (limit) => {
      const session = (await passingSite({ limits: { recipients_per_message: limit } })).open();
      assert.equal(session.verdict.result, 'pass');
      for (let round = 0; round < 2; round++)
        assert.equal(await codes(session, users(limit + 2)), `${'250 '.repeat(limit)}452 452`);
      assert.equal(session.recipient('z@example.test').enhanced, '4.5.3');
    });
    await fc.assert(property, { ...SEED, numRuns: 10 });
  });

  it('ends a session after N messages, and admits the next session', async () => {
    const { open, mail } = await passingSite({ limits: { messages_per_session: 2 } });
    const session = open();
    assert.equal(await codes(session, users(3)), '250 250 250');
    assert.equal(await codes(session, users(1)), '250');
    assert.equal(await codes(session, users(1)), '421');
    assert.equal(await mail(), '250');
  });

  it('counts different domains over the whole session', async () => {
    const session = (await passingSite({ limits: { recipient_domains_per_session: 2 } })).open();
    assert.equal(await codes(session, ['a@one.test', 'b@ONE.test.', 'postmaster']), '250 250 250');
    assert.equal(await codes(session, ['a@two.test', 'a@three.test', 'c@one.test']), '250 452 250');
  });

  it('gives no place to a recipient that a rate rule refuses', async () => {
    const { mail } = await passingSite({
      limits: { recipients_per_message: 1, recipient_domains_per_session: 1 },
      rate: [{ by: 'recipient', limit: 1, per: '1h' }],
    });
    await mail({ to: ['a@one.test'] });
    assert.equal(await mail({ to: ['a@one.test', 'a@two.test', 'b@two.test'] }), '450 250 452');
  });

  it('keeps a domain in the count when a second recipient in it is refused', async () => {
    const { mail } = await passingSite({
      limits: { recipient_domains_per_session: 1 },
      rate: [{ by: 'recipient', limit: 1, per: '1h' }],
    });
    await mail({ to: ['a@one.test'] });
    assert.equal(await mail({ to: ['b@one.test', 'a@one.test', 'a@two.test'] }), '250 450 452');
  });

  it('waives the limit for a message that was cut off before DATA, once it has waited', async () => {
    const { mail, clock, log } = await passingSite({ limits: { recipients_per_message: 1 } });
    for (const minutes of [4, 1]) {
      assert.equal(await mail({ to: users(3) }), '250 452 452');
      clock.pass(minutes * MINUTE);
    }
    assert.equal(await mail({ to: users(3), sender: 'c@sender.test' }), '250 452 452');
    assert.equal(await mail({ to: users(3), from: '203.0.113.1' }), '250 250 250');
    assert.match(log.lines.join('\n'), /limit-waived.*smtpd_hard_error_limit/);
  });

  it('waives nothing after a try that reached DATA, or when the store fails', async () => {
    const { open, mail, clock, store } = await passingSite({ limits: { recipients_per_message: 1 } });
    const session = open();
    await codes(session, users(2));
    await session.data();
    clock.pass(10 * MINUTE);
    assert.equal(await mail({ to: users(2) }), '250 452');
    store.broken = true;
    assert.equal(await mail({ to: users(2) }), '250 452');
  });

  it('leaves users who have logged in alone, and only logs in observe mode', async () => {
    const limits = { recipients_per_message: 1 };
    assert.equal(await (await passingSite({ limits })).mail({ login: 'ann', to: users(2) }), '250 250');
    const { mail, log } = await passingSite({ limits, mode: 'observe' });
    assert.equal(await mail({ to: users(2) }), '250 250');
    assert.match(log.lines.join('\n'), /would defer.*too-many-recipients/);
  });

  it('waives nothing after a try that reached DATA with an exempt recipient', async () => {
    const limits = { recipients_per_message: 1, exempt_recipients: ['u2@'] };
    const { open, mail, clock } = await passingSite({ limits });
    const session = open();
    await codes(session, users(3));
    await session.data();
    clock.pass(10 * MINUTE);
    assert.equal(await mail({ to: users(3) }), '250 452 250');
  });
});
