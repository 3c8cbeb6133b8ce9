import assert from 'node:assert/strict';
import fc from 'fast-check';
import { senderKey } from '../../../src/smtp/stages/sender-key.js';
import { DAY, MINUTE, SEED } from '../../fixtures.js';
import { testSite } from '../session/site.js';

const ME = '198.51.100.7';
const RESCUED = 'neutral; reason=retry';

/** A site at which ME's network has a ripe ticket. */
async function rescued(changes?) {
  const site = await testSite(changes);
  site.visit(ME, 'stale', 5 * MINUTE);
  return {
    ...site,
    offer: (sender?, recipient?, from = ME) => site.send(site.connect(from, 'stale'), sender, recipient),
  };
}

describe('greylisting', () => {
  it('holds a rescued envelope for the delay, then makes the address known', async () => {
    const { offer, clock } = await rescued();
    assert.equal(await offer(), 'RCPT 450');
    clock.pass(4 * MINUTE);
    assert.equal(await offer(), 'RCPT 450');
    clock.pass(MINUTE);
    assert.equal(await offer('other@sender.test'), 'RCPT 450');
    assert.equal(await offer('a@sender.test', 'other@example.test'), 'RCPT 450');
    assert.equal(await offer('A@Sender.test', 'b@example.test', '198.51.100.8'), RESCUED);
    assert.equal(await offer('new@sender.test', 'b@example.test', '198.51.100.8'), 'pass; reason=known');
  });

  it('does not hold the other address of a dual-stack host that has passed, if they share a name', async () => {
    const { visit, connect, send, clock } = await testSite();
    const [twin, stranger] = ['2001:db8:1::7', '2001:db8:2::7'];
    for (const from of [twin, stranger, ME]) visit(from, 'primary');
    await send(connect(ME, 'secondary', { name: 'out.sender.test' }));
    clock.pass(5 * MINUTE);
    assert.equal(await send(connect(stranger, 'primary', { name: 'other.sender.test' })), 'RCPT 450');
    assert.equal(await send(connect(twin, 'primary', { name: 'out.sender.test' })), RESCUED);
    assert.equal(visit(twin, 'tertiary'), 'known');
  });

  it('holds the null sender at DATA, so that address probes work', async () => {
    const { offer, clock } = await rescued();
    assert.equal(await offer(''), 'DATA 450');
    clock.pass(5 * MINUTE);
    assert.equal(await offer(''), RESCUED);
  });

  it('never holds postmaster, abuse, exempt recipients or a login', async () => {
    const { offer, connect, send } = await rescued({ greylist: { exempt_recipients: ['Free.test.'] } });
    for (const recipient of [
      'Postmaster',
      'postmaster@example.test',
      'ABUSE+x@example.test',
      'a@sub.free.test',
    ]) {
      assert.deepEqual(
        [await offer('a@sender.test', recipient), await offer('', recipient)],
        [RESCUED, RESCUED],
      );
    }
    assert.equal(
      await send(Object.assign(connect('198.18.0.1', 'tertiary'), { login: 'me' })),
      'none; reason=authenticated',
    );
  });

  it('spares a network that falls back between its addresses, and no other', async () => {
    const { visit, connect, send } = await testSite();
    visit('198.18.1.1', 'primary');
    visit('198.18.1.2', 'secondary', 5 * MINUTE);
    assert.equal(await send(connect('198.18.1.1', 'tertiary')), 'RCPT 450');
    assert.equal(await send(connect('198.18.1.1', 'primary')), RESCUED);
    for (const bot of ['198.18.2.1', '198.18.2.2']) visit(bot, 'primary', 5 * MINUTE);
    assert.equal(visit('198.18.2.3', 'primary', 'secondary'), 'retry fallback');
    assert.equal(await send(connect('198.18.2.1', 'primary')), 'RCPT 450');
  });

  it('leaves the allowlist alone unless it is named', async () => {
    for (const [verdicts, expected] of [
      [['pass'], 'pass; reason=allowlist'],
      [['allowlist'], 'RCPT 450'],
    ]) {
      const { connect, send } = await testSite({ greylist: { verdicts } }, { byName: () => 'allow' });
      assert.equal(await send(connect(ME, 'primary', { name: 'good.test' })), expected);
    }
  });

  it('applies to passes only when asked to', async () => {
    for (const [greylist, expected] of [
      [{}, 'pass; reason=fallback'],
      [{ verdicts: ['pass'] }, 'RCPT 450'],
    ]) {
      const { visit, connect, send } = await testSite({ greylist });
      visit(ME, 'primary');
      assert.equal(await send(connect(ME, 'secondary')), expected);
    }
  });

  it('only logs in observe mode', async () => {
    const { offer, log } = await rescued({ mode: 'observe' });
    assert.equal(await offer(), RESCUED);
    assert.match(log.lines[0], /^info would defer stage=greylist reason=new /);
  });

  it('lets the mail through, and says so, when the store fails', async () => {
    const { offer, store } = await rescued();
    store.broken = true;
    assert.equal(await offer(), 'temperror; reason=store');
  });

  it('does not hold a sender for a clock that was set back', async () => {
    const { offer, clock } = await rescued();
    await offer();
    clock.jump(-DAY);
    assert.equal(await offer(), RESCUED);
  });
});

describe("the greylist's sender key", () => {
  const same = [
    [
      'prvs=1234abcdef=user@a.test',
      'prvs=1235fedcba=user@a.test',
      'prvs=user=1236aaaaaa@a.test',
      'User@a.test',
    ],
    ['btv1==123abc==user@a.test', 'msprvs1=19ABC=user@a.test', 'user+tag@a.test', 'user@a.test.'],
    [
      'SRS0=aB3d=XY=b.test=user@a.test',
      'SRS0=zz/+=XZ=b.test=user@a.test',
      'SRS1=Hh=c.test==aB3d=XY=b.test=user@a.test',
    ],
    ['list-return-17-me=example.test@a.test', 'list-return-18-me=example.test@a.test'],
    ['bounce-7f3a9c@a.test', 'bounce-0b11e2@a.test'],
    ['news-48211@a.test', 'news-48212@a.test'],
  ];
  it('is the same across BATV, SRS and VERP tags', () => {
    for (const senders of same)
      assert.equal(new Set(senders.map(senderKey)).size, 1, senders.map(senderKey).join(' '));
  });

  it('differs for different senders', () => {
    const senders = [
      'bot1@a.test',
      'bot2@a.test',
      'bot-1@a.test',
      'bot-2@a.test',
      '12345@a.test',
      '12346@a.test',
      'bot1@b.test',
    ];
    const forwarded = ['SRS0=h=t=b.test=one@a.test', 'SRS0=h=t=b.test=two@a.test'];
    assert.equal(new Set([...senders, ...forwarded].map(senderKey)).size, 9);
  });

  it('ignores letter case in any address', () => {
    fc.assert(
      fc.property(fc.emailAddress(), (sender) => senderKey(sender.toUpperCase()) === senderKey(sender)),
      SEED,
    );
  });
});
