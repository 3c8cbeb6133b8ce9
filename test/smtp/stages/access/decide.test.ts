// The indexes against a reference that reads the lines one by one, and shares no code with them.
import assert from 'node:assert/strict';
import { BlockList, isIPv6 } from 'node:net';
import fc from 'fast-check';
import { decider } from '../../../../src/smtp/stages/access/decide.js';
import { parseRules } from '../../../../src/smtp/stages/access/parse.js';
import { RuleSet } from '../../../../src/smtp/stages/access/rule-set.js';
import { ip, SEED } from '../../../fixtures.js';

const one = fc.constantFrom;
const joined = (...parts) =>
  fc.tuple(...parts.map((part) => (typeof part === 'string' ? one(part) : part))).map((all) => all.join(''));
const bit = one(0, 1, 128);
const v4 = joined('10.', bit, '.', bit, '.', bit);
const v6 = joined('2001:db8:', bit, '::', bit);
const name = joined(one('', 'a.', 'b.', 'a.b.'), one('own.test', 'x.test', 'ax.test'));
const mailbox = joined(one('u', 'v'), '@', name);
const regexp = one('/^a\\./', '/x\\.test$/', '/^u@b/', '/\\.128$/');
const hostPattern = fc.oneof(
  name,
  joined('*.', name),
  v4,
  joined(v4, '/', fc.integer({ min: 8, max: 32 })),
  joined(v6, '/', fc.integer({ min: 32, max: 128 })),
  joined('10.', bit, '.*.*'),
  regexp,
);
const mailPattern = fc.oneof(mailbox, joined('*@', name), joined('*.', name), regexp);
const verb = one('accept', 'refuse');
const rules = fc.array(
  fc.oneof(
    fc.tuple(verb, one('client', 'client', 'helo'), hostPattern),
    fc.tuple(verb, one('sender', 'recipient'), mailPattern),
  ),
  { maxLength: 25, size: 'max' },
);
const question = fc.record({
  client: fc.oneof(v4, v6),
  name: fc.option(name, { nil: undefined, freq: 3 }),
  helo: name,
  sender: fc.option(mailbox, { nil: '' }),
  recipient: mailbox,
});

function inBlock(pattern, address) {
  const [base, length = 32] = pattern.replace('.*.*', '.0.0/16').split('/');
  const family = (text) => (isIPv6(text) ? 'ipv6' : 'ipv4');
  const list = new BlockList();
  list.addSubnet(base, Number(length), family(base));
  return list.check(address, family(address));
}

function matches([verb, subject, pattern], asked) {
  const text = subject === 'client' ? asked.name : asked[subject];
  if (subject === 'sender' && verb === 'refuse' && /^$|[@.]own\.test$/.test(text)) return false;
  if (pattern.startsWith('/')) {
    const texts = [text ?? '', subject === 'client' ? asked.client : ''];
    return texts.some((each) => new RegExp(pattern.slice(1, -1)).test(each));
  }
  if (/^\d/.test(pattern)) return subject === 'client' && inBlock(pattern, asked.client);
  return pattern.startsWith('*') ? (text ?? '').endsWith(pattern.slice(1)) : text === pattern;
}

function reference(files, asked) {
  let byName = false;
  for (const [file, lines] of files) {
    for (const [index, rule] of lines.entries()) {
      const uncertain = rule[0] === 'refuse' && byName && !asked.name;
      if (matches(rule, asked)) return { file, line: index + 1, uncertain };
      byName ||= rule[0] === 'accept' && rule[1] === 'client' && !/^\d/.test(rule[2]);
    }
  }
  return undefined;
}

const ruleSet = (file, lines) =>
  new RuleSet(file, parseRules(lines.map((line) => line.join(' ')).join('\n'), file));

describe('deciding by access rules', () => {
  it('finds the line that reading from the top would', () => {
    const questions = fc.array(question, { minLength: 10 });
    const property = fc.property(rules, rules, questions, (site, own, all) => {
      const personal = new Map([['u@own.test', ruleSet('own', own)]]);
      const decide = decider({ site: ruleSet('site', site), personal }, ['own.test']);
      for (const asked of all) {
        const match = decide({ ...asked, peer: { client: ip(asked.client), name: asked.name } });
        const files = [...(personal.has(asked.recipient) ? [['own', own]] : []), ['site', site]];
        const found = match && { file: match.file, line: match.rule.line, uncertain: match.uncertain };
        assert.deepEqual(found, reference(files, asked));
      }
    });
    fc.assert(property, { ...SEED, numRuns: 400 });
  });

  it('refuses a domain whatever stands in the local part, quoted or as Postfix unquotes it', () => {
    const site = ruleSet('site', [['refuse sender *@bad.test']]);
    const decide = decider({ site, personal: new Map() }, ['own.test']);
    const property = fc.property(fc.string(), (local) => {
      const quoted = `"${local.replace(/["\\]/g, '\\$&')}"@bad.test`;
      for (const sender of [quoted, `${local}@bad.test`])
        assert.equal(decide({ peer: {}, helo: '', sender, recipient: 'u@own.test' })?.rule.line, 1);
    });
    fc.assert(property, { ...SEED, numRuns: 3000, examples: [['@a:'], ['@['], ['@']] });
  });
});
