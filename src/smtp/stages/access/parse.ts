/** Reads a file of `accept|refuse [client|helo|sender|recipient] PATTERN [4xx|5xx]` lines. */
import { ConfigError, messageOf, quote } from '../../../base/errors.js';
import { parsePattern } from './pattern.js';
import { NULL_SENDER, type Rule, SUBJECTS } from './rule.js';

export const MAX_RULES = 1_000_000;
/** Regular expressions have no index: each is tried in turn. */
const MAX_REGEXPS = 1000;
const MAX_LINE = 1000;
const MAX_PROBLEMS = 100;

/** A comment, a /regexp/, or anything else up to a space outside quotes. */
const WORD = /#.*|\/(?:\\.|[^\\])+?\/i?(?=\s|$)|(?:"[^"]*"|\S)+/gis;
const CLASSES = new Map<string | undefined, Rule['action']>([
  ['4xx', 'defer'],
  ['5xx', 'reject'],
]);
const FORM = 'Write: accept|refuse [client|helo|sender|recipient] PATTERN [4xx|5xx]';

function parseRule(text: string, line: number): Rule {
  const words: string[] = text.slice(0, MAX_LINE).match(WORD) ?? [];
  if (words.at(-1)?.startsWith('#')) words.pop();
  else if (text.length > MAX_LINE) throw new Error(`the rule is over ${MAX_LINE} characters long. Split it.`);
  const [first = '', second] = words;
  const verb = first.toLowerCase();
  if (verb !== 'accept' && verb !== 'refuse') throw new Error(`${quote(first)} starts no rule. ${FORM}`);
  const named = SUBJECTS.find((subject) => subject === second?.toLowerCase());
  const [word, ...rest] = words.slice(named ? 2 : 1);
  if (word === undefined || CLASSES.has(word.toLowerCase()))
    throw new Error(`the rule has no pattern. ${FORM}`);
  const subject = named ?? 'client';
  const pattern = parsePattern(word, subject);
  const action = CLASSES.get(rest[0]?.toLowerCase());
  const extra = rest[action ? 1 : 0];
  if (extra !== undefined) throw new Error(`${quote(extra)} cannot follow ${quote(word)}. ${FORM}`);
  if (verb === 'accept' && action) throw new Error('"accept" gives no reply. Remove the 4xx or 5xx.');
  if (verb === 'refuse' && word === NULL_SENDER)
    throw new Error('the null sender is never refused (RFC 2505, 2.6.1). Refuse the client instead.');
  return { line, verb, subject, pattern, action };
}

/** Throws a ConfigError that names `file` and the line of each problem. */
export function parseRules(text: string, file: string): Rule[] {
  const rules: Rule[] = [];
  const problems: string[] = [];
  let [line, regexps] = [0, 0];
  const stop = (why: string): never => {
    throw new ConfigError([...problems, `${file}:${line}: not read past this line: ${why}`].join('\n'));
  };
  for (const [raw] of text.matchAll(/[^\n]*\n?/g)) {
    line++;
    const content = raw.trim();
    if (content === '' || content.startsWith('#')) continue;
    try {
      const rule = parseRule(content, line);
      rules.push(rule);
      if (rule.pattern.kind === 'regexp') regexps++;
    } catch (error) {
      problems.push(`${file}:${line}: ${messageOf(error)}`);
    }
    if (problems.length >= MAX_PROBLEMS) stop(`${MAX_PROBLEMS} lines are bad. Is it a file of rules?`);
    if (rules.length > MAX_RULES) stop(`there are more than ${MAX_RULES} rules. Remove some.`);
    if (regexps > MAX_REGEXPS) stop(`there are more than ${MAX_REGEXPS} regexps. List domains instead.`);
  }
  if (problems.length > 0) throw new ConfigError(problems.join('\n'));
  return rules;
}
