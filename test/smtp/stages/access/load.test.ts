import assert from 'node:assert/strict';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { ConfigError } from '../../../../src/base/errors.js';
import { loadRules } from '../../../../src/smtp/stages/access/load.js';
import { parseRules } from '../../../../src/smtp/stages/access/parse.js';
import { SEED } from '../../../fixtures.js';
import { writeRules } from './rules.js';

function problems(read) {
  try {
    read();
    return [];
  } catch (error) {
    assert.ok(error instanceof ConfigError, error);
    return error.message.split('\n');
  }
}

const BAD = {
  'deny 10.0.0.1': /starts no rule/,
  refuse: /no pattern/,
  'refuse sender 5xx': /no pattern/,
  'refuse sendr a.test': /"a.test" cannot follow "sendr"/,
  'refuse a.test 550': /"550" cannot follow/,
  'accept a.test 5xx': /gives no reply/,
  'refuse a@b.test': /Put "sender" or "recipient"/,
  'refuse sender <>': /never refused/,
  'refuse unknown': /no host name/,
  'refuse 10.0.0.0/33': /not a host pattern/,
  'refuse 10.*.1.*': /not a host pattern/,
  'refuse 10.300.*.*': /not a host pattern/,
  'refuse 10.0.0.1o': /not a host pattern/,
  'refuse mail*.a.test': /not a host pattern/,
  'refuse sender spam*@a.test': /not a sender pattern/,
  'refuse sender j\ufffdrg@a.test': /not a sender pattern/,
  'refuse recipient 10.0.0.1': /not a recipient pattern/,
  'refuse /(?=a)/': /RE2 syntax/,
  'refuse /abc': /two slashes/,
  [`refuse /${'a'.repeat(1000)}/`]: /over 1000 characters/,
};

describe('reading access rules', () => {
  it('names every bad line by file and line', () => {
    const text = Object.keys(BAD).map((line) => `accept good.test\n${line}\n`);
    const found = problems(() => parseRules(text.join(''), 'f'));
    assert.equal(found.length, text.length);
    Object.values(BAD).forEach((expected, index) => {
      assert.ok(found[index].startsWith(`f:${index * 2 + 2}: `), found[index]);
      assert.match(found[index], expected);
    });
  });

  it('keeps spaces, slashes and # inside a regexp, and drops the comment after it', () => {
    const [rule] = parseRules('refuse sender /a #b\\/ c/i 5xx # see /etc/ too', 'f');
    assert.equal(rule.pattern.regexp.pattern(), 'a #b\\/ c');
    assert.equal(rule.action, 'reject');
  });

  it('stops at its bounds', () => {
    assert.equal(problems(() => parseRules('junk\n'.repeat(500), 'f')).length, 101);
    assert.throws(() => parseRules('refuse /a/\n'.repeat(1001), 'f'), /f:1001: .*more than 1000 regexps/);
  });

  it('reads any line as one rule or one problem', () => {
    const piece = fc.constantFrom(...'sender|helo| | |*|.|@|/|"|\\|#|10|a|ü|<|>|5xx|::|('.split('|'));
    const property = fc.property(fc.array(piece), (pieces) => {
      let rules = [];
      const found = problems(() => (rules = parseRules(`refuse ${pieces.join('')}`, 'f')));
      assert.equal(rules.length + found.length, 1);
      for (const problem of found) assert.match(problem, /^f:1: .*(Write|Put|Refuse)/);
    });
    fc.assert(property, { ...SEED, numRuns: 2000 });
  });

  it('reports the problems of all files together', () => {
    const paths = writeRules('junk', {
      'A@example.test': '',
      'a@example.test.rules': '',
      'b@example.test': '\njunk',
      notes: '',
    });
    mkdirSync(join(paths.personal, 'c@example.test'));
    const expected = [
      /access.rules:1: /,
      /same recipient/,
      /b@example.test:2: /,
      /plain file/,
      /not named by/,
    ];
    const found = problems(() => loadRules(paths));
    assert.equal(found.length, expected.length);
    expected.forEach((pattern, index) => assert.match(found[index], pattern));
  });

  it('names a missing file and a missing directory', () => {
    const { rules, personal } = writeRules('');
    const missing = { rules: `${rules}.not`, personal: `${personal}.not` };
    assert.throws(() => loadRules(missing), /rules.not: .*no such file.*\n.*personal.not: cannot be listed/);
  });
});
