import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { parseName } from '../../../../src/base/net/name.js';
import { FromFields, MAX_AUTHOR_DOMAINS } from '../../../../src/smtp/stages/authentication/authors.js';
import { APPENDIX_A } from '../../../protocols/message/examples.js';
import { authSite, COVERED, dmarc, headerField } from './site.js';

const ZONE = {
  'ok.test': COVERED,
  '_dmarc.ok.test': dmarc('p=reject'),
  '_dmarc.bank.test': dmarc('p=reject'),
};
const STRICT = { dmarc_reject: 'reject', dmarc_permerror: 'reject' };
const word = (text) => `=?utf-8?b?${Buffer.from(text).toString('base64')}?=`;

async function expectAll(values, settings, code, pattern) {
  const { offer } = await authSite(ZONE, settings);
  for (const value of values) {
    const result = await offer([`From: ${value}`], { sender: 'a@ok.test' });
    assert.match(result.header, pattern, value.slice(0, 80));
    assert.equal(result.code, code, value.slice(0, 80));
  }
}

/** For each value, the domains of the authors that the `email` package reads. It raises on some. */
const PYTHON = `
import email, email.policy, json, sys
def domains(value):
    try:
        message = email.message_from_string('From: ' + value + '\\r\\n\\r\\n', policy=email.policy.default)
        return [a.domain for field in message.get_all('From') for a in field.addresses if a.domain]
    except Exception:
        return []
json.dump([domains(value) for value in json.load(sys.stdin.buffer)], sys.stdout)
`;

function spellings() {
  const noise = fc.constantFrom(
    ...'<>@,;:."()[]\\ \t\u00a0ü',
    ...[
      'a@bank.test',
      '<a@bank.test>',
      '@bank.test',
      'bank.test',
      'a@ok.test',
      '<a@ok.test>',
      'Kim',
      '\r\n ',
    ],
    ...['=?utf-8?q?', '?=', '=41', word('a@bank.test'), '\\)', '\\"', '(x)', '""'],
  );
  const run = fc.array(noise, { maxLength: 4 }).map((parts) => parts.join(''));
  const wrap = fc.constantFrom(
    ['', ''],
    ['(', ')'],
    ['"', '"'],
    ['[', ']'],
    ['=?utf-8?q?', '?='],
    ['=?x?q?(?=', ')'],
  );
  const insert = fc.tuple(fc.nat(), wrap, run);
  const base = fc.constantFrom(
    ...['a @ ok . test', 'Kim < a @ ok . test >', 'G : a @ ok . test ;', '< @ bank.test : a @ ok.test >'],
    ...['a @ ok . test < a @ ok.test >', 'Doe , Kim < a @ ok.test >', 'a@ok.test , b @ ok.test'],
  );
  return fc.tuple(base, fc.array(insert, { minLength: 1, maxLength: 2 })).map(([text, inserts]) => {
    const parts = text.split(' ');
    for (const [at, [open, close], inner] of inserts)
      parts.splice(at % (parts.length + 1), 0, open + inner + close);
    return parts.join('');
  });
}

describe('the author for DMARC', () => {
  it("passes each form of RFC 5322's appendix A that has one author", async () => {
    for (const [value, , address] of APPENDIX_A.filter((row) => row.length === 3)) {
      const domain = address.split('@')[1];
      const { offer } = await authSite({ [domain]: COVERED, [`_dmarc.${domain}`]: dmarc('p=reject') });
      assert.match((await offer([`From  : ${value}`], { sender: address })).header, /dmarc=pass/, value);
    }
  });

  it('passes sloppy but honest forms', () =>
    expectAll(
      [
        ...['Kim(one \\) two) <kim@ok.test(at home)>', 'K. Doe <k@ok.test>', 'k@OK.test (Kim) <k@ok.test>'],
        ...[
          'Doe, Kim <k@ok.test>',
          'Jörg <jörg@ok.test>',
          '[Shop] Kim <k@ok.test>',
          '"a@bank.test" <k@ok.test>',
        ],
        ...[
          `${word('Jörg')} <k@ok.test>`,
          '=?utf-8?q?Doe,_Kim_(Sales)?= <k@ok.test>',
          'Kim k@ok.test',
          'k@ok.test.',
        ],
      ],
      STRICT,
      250,
      /dmarc=pass header.from=ok.test/,
    ));

  it('neither passes nor refuses a display name that some read as an address with no policy', () =>
    expectAll(
      ['Kim @ Work <k@ok.test>', 'k@plain.test <k@ok.test>', 'k@ok.test Team <k@ok.test>'],
      STRICT,
      250,
      /dmarc=permerror reason="another address in the display name"/,
    ));

  it('applies the policy of any domain that a client might show', () =>
    expectAll(
      [
        ...[
          '((x) <b@ok.test>) a@bank.test',
          'a@bank .test',
          'a@bank.test <a@ok.test>',
          '<a@ok.test> <a@bank.test>',
        ],
        ...['<a@bank.test', 'a@bank.test (', '"Bank <a@bank.test>', 'a@(x)bank(y). test>', 'a@"bank.test"'],
        ...['a@bank..test', 'a@bank.test!', 'a@bank.test\0.ok.test', 'a@bank.test@ok.test', 'a＠bank.test'],
        ...['a@ba nk.test', 'a@bank.test: a@ok.test;', `a@${'('.repeat(99)}${')'.repeat(99)}bank.test`],
        ...[word('Bank <a@bank.test>'), `${word('a@bank.test')}@ok.test`, `a@${word('bank.test')}`],
        `${word('a@bank.test')}, Kim <a@ok.test>`,
        ...['=?x?q?(?= <a@bank.test> ) <a@ok.test>', `a@bank.test (${'x'.repeat(20_000)})`],
      ],
      { dmarc_reject: 'reject' },
      550,
      /dmarc=fail .*header.from=bank.test/,
    ));

  it('defers where a limit may hide a domain whose policy would count', async () => {
    const others = Array.from({ length: MAX_AUTHOR_DOMAINS }, (_, n) => `a@d${n}.test`);
    const values = [
      `${others}, a@bank.test`,
      `(${'x'.repeat(20_000)}) a@bank.test`,
      `${'@ '.repeat(99)}<a@bank.test`,
    ];
    await expectAll(values, { dmarc_reject: 'reject' }, 450, /dmarc=permerror/);
    await expectAll(values, STRICT, 550, /dmarc=permerror/);
    await expectAll(values, {}, 250, /dmarc=permerror/);
  });

  it("can pass only where Python's email package reads no other author", function () {
    this.timeout(120_000);
    const clear = [...new Set(fc.sample(spellings(), { seed: 5322, numRuns: 20_000 }))].flatMap((value) => {
      const from = new FromFields();
      from.add(headerField(`From: ${value}`));
      const { domains, doubt } = from.authors();
      return doubt ? [] : [{ value, domain: domains[0] }];
    });
    const input = JSON.stringify(clear.map(({ value }) => value));
    const read = JSON.parse(execFileSync('python3', ['-c', PYTHON], { input }));
    assert.ok(read.filter((domains) => domains.length > 0).length > 2000);
    const differing = clear
      .map((each, index) => ({ ...each, python: read[index] }))
      .filter(({ domain, python }) => python.some((other) => parseName(other) !== domain));
    assert.deepEqual(differing.slice(0, 20), []);
  });
});
