import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { defineStage } from '../../../src/smtp/stages/define.js';
import { testSite } from '../session/site.js';

const PASS = 'pass; reason=fallback';
const objection = (changes = {}) => ({ kind: 'objection', reason: 'odd', text: 'Odd', ...changes });
const objecting = (rules = {}, changes = {}) =>
  defineStage({ name: 'mine', rules, recipient: () => objection(changes) });

async function passing(stages, changes = {}) {
  const site = await testSite(changes, { stages });
  site.visit('198.51.100.7', 'primary');
  const session = site.connect('198.51.100.7', 'secondary');
  return { ...site, session, offer: (recipient?) => site.send(session, 'a@sender.test', recipient) };
}

describe('the stages', () => {
  for (const [action, answer, logged] of [
    [undefined, 'RCPT 450', 'deferred'],
    ['reject', 'RCPT 550', 'rejected'],
    ['log', PASS, 'noted'],
    ['tag', PASS, 'tagged'],
  ]) {
    it(`answers a finding with ${answer} under the action ${action ?? 'left out'}`, async () => {
      const { offer, log, session } = await passing([objecting({ action })]);
      assert.equal(await offer(), answer);
      assert.match(log.lines[0], RegExp(`^info ${logged} stage=mine reason=odd .*client=198.51.100.7 port=`));
      assert.equal(session.header().endsWith('; tags=odd'), action === 'tag');
    });
  }

  it('only logs what it would do in observe mode', async () => {
    const { offer, log } = await passing([objecting({ action: 'reject' })], { mode: 'observe' });
    assert.equal(await offer(), PASS);
    assert.match(log.lines[0], /^info would reject stage=mine/);
  });

  it('never rejects on an uncertain finding', async () => {
    const { offer } = await passing([objecting({ action: 'reject' }, { uncertain: true })]);
    assert.equal(await offer(), 'RCPT 450');
  });

  it('keeps a stage to its verdicts, and away from exempt recipients', async () => {
    assert.equal(await (await passing([objecting({ verdicts: ['neutral', 'known'] })])).offer(), PASS);
    const { offer } = await passing([objecting({ exempt_recipients: ['sales@', 'free.test'] })]);
    assert.deepEqual(
      [await offer('Sales+x@example.test'), await offer('a@sub.free.test'), await offer('a@unfree.test')],
      [PASS, PASS, 'RCPT 450'],
    );
  });

  it('leaves a user who has logged in alone unless the stage names them', async () => {
    for (const [verdicts, answer] of [
      [undefined, 'none; reason=authenticated'],
      [['authenticated'], 'RCPT 450'],
    ]) {
      const { offer, session } = await passing([objecting({ verdicts })]);
      session.login = 'me';
      assert.equal(await offer(), answer);
    }
  });

  it('asks no later stage about an exempt recipient', async () => {
    const exempting = defineStage({ name: 'first', recipient: () => ({ kind: 'exempt' }) });
    assert.equal(await (await passing([exempting, objecting()])).offer(), PASS);
  });

  it('tells earlier stages when a later one refuses', async () => {
    const withdrawn = [];
    const counting = defineStage({ name: 'first', recipient() {}, withdraw: (_, to) => withdrawn.push(to) });
    await (await passing([counting, objecting()])).offer('x@example.test');
    assert.deepEqual(withdrawn, ['x@example.test']);
  });

  const faulty = {
    throws: () => assert.fail('broken'),
    rejects: () => Promise.reject(new Error('broken')),
    'never answers': () => new Promise(() => {}),
    'gives an objection without a text': () => ({ kind: 'objection', reason: 'odd' }),
    'gives a list with a hole': async () => [null],
  };
  for (const [fault, recipient] of Object.entries(faulty)) {
    it(`goes on past a stage that ${fault}`, async () => {
      const broken = defineStage({
        name: 'broken',
        rules: { action: 'reject', deadline: '100ms' },
        recipient,
      });
      const { offer, log, session } = await passing([broken, objecting({ action: 'tag' })]);
      assert.equal(await offer(), PASS);
      assert.match(log.lines[0], /^warn a stage failed; the mail goes on stage=broken/);
      assert.match(session.header(), /tags=odd$/);
    });
  }

  it('leaves a stage time to ask a distant store, after an earlier one has used the deadline up', async () => {
    const rules = { deadline: '600ms' };
    const slow = defineStage({ name: 'slow', rules, recipient: () => new Promise(() => {}) });
    const distant = defineStage({ name: 'distant', rules, recipient: () => setTimeout(200, objection()) });
    assert.equal(await (await passing([slow, distant])).offer(), 'RCPT 450');
  });

  it("keeps a stage's text and reason from breaking out of the reply or the header", async () => {
    const hostile = { text: 'a\r\n250 OK', reason: 'x\r\nBcc: y', status: '7.1\r\n', deferCode: 250 };
    const deferring = await passing([objecting({}, hostile)]);
    deferring.session.mail('a@sender.test');
    assert.deepEqual(await deferring.session.recipient('b@example.test'), {
      code: 450,
      enhanced: '4.7.1',
      text: 'a??250 OK',
    });
    const tagging = await passing([objecting({ action: 'tag' }, hostile)]);
    await tagging.offer();
    assert.match(tagging.session.header(), /; tags=x--Bcc--y$/);
  });

  it('names a bad rule of a stage of your own', () => {
    assert.throws(
      () => objecting({ action: 'bounce' }),
      /^ConfigError: the stage mine: action: "bounce" is not/,
    );
  });

  it('takes an exemption as access rules write it, and refuses one that would exempt nobody', async () => {
    const { offer } = await passing([objecting({ exempt_recipients: ['sales@*', '*@localhost'] })]);
    assert.deepEqual([await offer('sales@example.test'), await offer('a@localhost')], [PASS, PASS]);
    for (const entry of ['postmaster', 'a@one.test, b@one.test', 'a@ b@', 'list-*@one.test', '<a@'])
      assert.throws(() => objecting({ exempt_recipients: [entry] }), /is not a recipient/, entry);
  });
});
