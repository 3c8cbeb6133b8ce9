import assert from 'node:assert/strict';
import fc from 'fast-check';
import { headerReader } from '../../../src/smtp/stages/headers.js';
import { SEED } from '../../fixtures.js';
import { authSite, headerField } from './authentication/site.js';

const [FROM, DATE] = ['From: Kim <kim@sender.test>', 'Date: Tue, 1 Jan 2030 00:00:00 +0000'];

function found(lines) {
  const reader = headerReader('reject');
  for (const line of lines) reader.header(headerField(line));
  return reader.end(undefined).map(({ reason, action }) => `${action} ${reason}`);
}

describe('the header rules', () => {
  for (const [lines, ...expected] of [
    [[FROM, DATE, 'Received: a', 'Received: b', 'Comments: a', 'Comments: b', 'Bcc:']],
    [[FROM, DATE, 'To: undisclosed-recipients:;', 'Cc: Joe Q. Public <@relay.test:j@x.test>, , ü@x.test']],
    [[FROM, DATE, 'Resent-From: a@x.test', 'Resent-From: b@x.test']],
    [[FROM, DATE, `To: ${'someone@example.test, '.repeat(2000)}a@example.test`]],
    [['From: a@x.test, b@x.test', 'Sender: a@x.test', DATE]],
    [['From: a@x.test, b@x.test', DATE], 'reject header-missing'],
    [[FROM], 'reject header-missing'],
    [[DATE], 'reject header-missing'],
    [[FROM, DATE, 'FROM : b@x.test'], 'reject header-repeated'],
    [[FROM, DATE, DATE], 'reject header-repeated'],
    [[FROM, DATE, 'Subject: a', 'subject: b'], 'reject header-repeated'],
    [['From:', DATE], 'reject header-address'],
    [['From: <a@x.test> <b@x.test>', DATE], 'reject header-address'],
    [[`${FROM}${' '.repeat(20_000)}<b@x.test>`, DATE], 'reject header-address'],
    [[FROM, DATE, 'To: root'], 'reject header-address'],
    [[FROM, DATE, 'Sender: a@x.test, b@x.test'], 'reject header-address'],
    [['From: Doe, Kim <kim@x.test>', DATE], 'tag header-sloppy'],
    [[FROM, DATE, 'Cc:'], 'tag header-sloppy'],
  ]) {
    it(`finds ${expected[0] ?? 'nothing'} in ${lines.join(' | ').replace(DATE, 'Date').slice(0, 90)}`, () =>
      assert.deepEqual(found(lines), expected));
  }

  it('reports a second From, whatever either holds', () =>
    fc.assert(
      fc.property(fc.string(), fc.string(), (a, b) =>
        found([`From:${a}`, DATE, `From:${b}`]).includes('reject header-repeated'),
      ),
      SEED,
    ));

  it('is off unless asked for, tags by default, and refuses when told to', async () => {
    const outcome = async (changes) => {
      const { code, session } = await (await authSite({}, {}, { mode: 'enforce', ...changes })).offer([FROM]);
      return [code, ...session.message.tags];
    };
    assert.deepEqual(await outcome({}), [250]);
    assert.deepEqual(await outcome({ headers: {} }), [250, 'header-missing']);
    assert.deepEqual(await outcome({ headers: { action: 'reject' } }), [550]);
  });
});
