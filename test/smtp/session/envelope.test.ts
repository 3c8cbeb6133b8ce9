import assert from 'node:assert/strict';
import fc from 'fast-check';
import { mayMeanAnother, parseMailbox } from '../../../src/base/net/mailbox.js';
import { readRecipient, readSender } from '../../../src/smtp/session/envelope.js';
import { senderKey } from '../../../src/smtp/stages/sender-key.js';
import { SEED } from '../../fixtures.js';
import { siteWith } from '../stages/access/rules.js';
import { spelt } from './spellings.js';

describe("reading the milter's envelope", () => {
  it('takes a plain address as it is, whatever the MTA has made of it', () => {
    const plain = [
      'Ann+x@Example.test',
      'a..b@x.test.',
      '"a b"@x.test',
      'ü@bücher.test',
      'a@[192.0.2.1]',
      'Postmaster',
    ];
    for (const read of [readSender, readRecipient])
      for (const macro of ['alias', undefined])
        assert.deepEqual(
          plain.map((each) => read(each, macro)),
          plain,
        );
    assert.equal(readSender('', undefined), '');
  });

  for (const [read, typed, macro, expected] of [
    [readRecipient, 'postmaster+ <u@example.test>', 'u@example.test', 'u@example.test'],
    [readRecipient, 'postmaster+ <u@example.test>', 'u', 'u@example.test'],
    [readRecipient, 'u%b.test@a.test', 'u', 'u@b.test'],
    [readRecipient, 'old@a.test(x)', 'new', 'new@a.test (old@a.test(x))'],
    [readRecipient, '"a(b"@a.test', '"a(b"@a.test', '"a(b"@a.test'],
    [readSender, 'a@bank.test(x)', 'a@bank.test', 'a@bank.test'],
    [readSender, 'bank.test!a', 'a@bank.test', 'a@bank.test'],
    [readSender, 'a%evil.test@a.test(x)', 'a@evil.test', 'a%evil.test@a.test'],
    [readRecipient, 'g:abuse@a.test;', 'g:abuse', '"g:abuse"@a.test (g:abuse@a.test;)'],
    [readSender, '<>', '', ''],
    [readSender, 'x@spam.test;', '', 'x@spam.test (x@spam.test;)'],
    [readSender, 'x@spam.test;', undefined, 'x@spam.test (x@spam.test;)'],
  ])
    it(`reads <${typed}>, which the MTA gives as ${JSON.stringify(macro)}`, () =>
      assert.equal(read(typed, macro), expected));

  it('finds the domain in an odd spelling without the MTA', () => {
    const property = fc.property(spelt('bank.test'), (typed) => {
      assert.equal(parseMailbox(readSender(typed, undefined)).domain, 'bank.test');
      assert.match(senderKey(readSender(typed, undefined)), /^[^@]+@bank\.test$/);
    });
    fc.assert(property, { ...SEED, numRuns: 1000 });
  });

  it('is never sure of odd text without the MTA', () => {
    const text = fc.string({ unit: fc.constantFrom(...'a.@"\\()<>,;:[] %') });
    const property = fc.property(text, fc.constantFrom(...'()<>;\\'), text, (before, odd, after) =>
      mayMeanAnother(readRecipient(before + odd + after, undefined)),
    );
    fc.assert(property, { ...SEED, numRuns: 3000 });
  });

  it('gives an address in doubt no exemption, and spares it no refusal', async () => {
    const rules =
      'accept sender *@good.test\naccept recipient open@*\nrefuse sender *@spam.test\nrefuse recipient u@*';
    const { code } = await siteWith(rules, {
      access: { exempt_recipients: ['postmaster@', 'lists.example.test'] },
      files: { 'easy@example.test': 'accept sender *' },
    });
    const from = 'x@spam.test';
    for (const user of ['postmaster', 'open', 'easy']) {
      assert.equal(await code({ from, to: `${user}@example.test` }), 250, user);
      assert.equal(await code({ from, to: `${user}@example.test(x)` }), 450, user);
    }
    for (const to of ['postmaster+ <v@example.test>', 'v%example.test@lists.example.test'])
      assert.equal(await code({ from, to }), 450, to);
    for (const from of ['x@spam.test;', 'x@good.test,x@spam.test', 'x@spam.test <a@example.test>'])
      assert.equal(await code({ from }), 450, from);
    assert.equal(await code({ from: 'x@good.test(x)', to: 'u@example.test' }), 450);
    assert.equal(await code({ from: 'Ann <ann@other.test>', to: 'v@example.test(x)' }), 250);
  });
});
