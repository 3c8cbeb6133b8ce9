import assert from 'node:assert/strict';
import fc from 'fast-check';
import { mailboxesOf, parseAddressList } from '../../../src/protocols/message/addresses.js';
import { MAX_COMMENT_DEPTH, MAX_FIELD_CHARACTERS } from '../../../src/protocols/message/tokens.js';
import { APPENDIX_A } from './examples.js';

function read(value) {
  const list = parseAddressList(value);
  if (list.kind === 'unreadable') return [list.kind];
  return [list.form, ...mailboxesOf(list.addresses).map(({ local, domain }) => `${local}@${domain}`)];
}

describe('address fields', () => {
  it("reads the forms of RFC 5322's appendix A", () => {
    for (const [value, ...expected] of APPENDIX_A) assert.deepEqual(read(` ${value}\r\n`), expected, value);
  });

  it('says whether a form is strict, obsolete or tolerated', () => {
    for (const [form, values] of Object.entries({
      strict: [
        'Jörg <k@x.test>',
        '=?utf-8?q?J=C3=B6rg?= <k@x.test>',
        '((x) <b@y.test>) k @ x.test',
        'G: k@x.test;',
      ],
      obsolete: [',k@x.test', 'k@x.test,', 'k@x .test', '<,@a.test,,@[::1],:k@x.test>', '"\x01" <k@x.test>'],
      tolerated: [
        ...['k@x.test <k@x.test>', 'Doe, Kim <k@x.test>', '[Shop] Kim <k@x.test>', 'J\ufffdrg <k@x.test>'],
        ...['k@x.test.', 'k@x.test;', 'Re: Kim <k@x.test>'],
      ],
    }))
      for (const value of values) assert.deepEqual(read(value), [form, 'k@x.test'], value);
    assert.deepEqual(read('"a b"@[192.0.2.1]'), ['strict', '"a b"@[192.0.2.1]']);
    assert.deepEqual(read('"a".b@x.test'), ['obsolete', '"a".b@x.test']);
    assert.deepEqual(read('a..b.@x.test'), ['tolerated', 'a..b.@x.test']);
  });

  it('gives groups and names', () =>
    assert.deepEqual(parseAddressList('The (x) Team: "K" a@y.test <k@x.test>;').addresses, [
      {
        kind: 'group',
        name: 'The Team',
        members: [
          { kind: 'mailbox', name: '"K" a@y.test', addressInName: true, local: 'k', domain: 'x.test' },
        ],
      },
    ]));

  it('does not guess', () => {
    for (const value of [
      ...[
        'Kim',
        '<>',
        '@x.test',
        'k@',
        'k@x..test',
        'k@x test',
        'k@x.test@y.test',
        'k@"x.test"',
        'Kim, k@x.test',
      ],
      ...[
        '<k@x.test',
        'k@x.test>',
        '<k@x.test> <k@y.test>',
        '<k@x.test> y',
        '"K <k@x.test>',
        '(K <k@x.test>',
      ],
      ...['K) <k@x.test>', 'a:b:k@x.test;;', 'k@y.test: k@x.test;', '"\0" <k@x.test>', '(\rx) k@x.test'],
    ])
      assert.deepEqual(read(value), ['unreadable'], value);
  });

  it('has limits on length and nesting', () => {
    const nested = (depth) => `${'('.repeat(depth)}${')'.repeat(depth)}k@x.test`;
    const long = (length) => 'k@x.test'.padStart(length);
    for (const [build, limit] of [
      [nested, MAX_COMMENT_DEPTH],
      [long, MAX_FIELD_CHARACTERS],
    ]) {
      assert.deepEqual(read(build(limit)), ['strict', 'k@x.test']);
      assert.deepEqual(read(build(limit + 1)), ['unreadable']);
    }
  });

  it('never throws, and reads again each address that it gives', () => {
    const piece = fc.constantFrom(...'<>@,;:."()[]\\ \r\nü', 'k', 'k@x.test', '<k@x.test>', '"q"', '(c)');
    const property = fc.property(fc.array(piece, { maxLength: 8 }), (pieces) => {
      for (const address of read(pieces.join('')).slice(1))
        assert.deepEqual(read(address).slice(1), [address]);
    });
    fc.assert(property, { seed: 5322, numRuns: 5000 });
  });
});
