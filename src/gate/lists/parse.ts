/**
 * Reads a list file: plain addresses, postgrey's whitelist_clients or a postscreen CIDR table. Each line
 * shows its own format. Lines with an action form the file's table; the others belong to the list that
 * names the file. An odd line is skipped with a warning, as postgrey and Postfix do.
 */
import { compileRegexp } from '../../base/regexp.js';
import { ConfigError, messageOf, quote } from '../../base/errors.js';
import { parseName } from '../../base/net/name.js';
import { type Cidr, formatRange, parseCidr } from '../../base/net/ranges.js';
import { type Action, CidrTable, type Pattern } from './cidr-table.js';
import { type AddressEntry, addressEntry, type NameEntry, type Side } from './entry.js';

const MAX_PROBLEMS = 20;
/** Bounds the time that a large file of the wrong kind takes to refuse. */
const MAX_ODD_LINES = 10_000;
const MAX_LINE = 1000;
const MAX_ENTRIES = 1_000_000;
/** Every pattern is tried on every named client. */
const MAX_PATTERNS = 1000;

const ACTIONS = new Map<string, Action>([
  ['permit', 'allow'],
  ['ok', 'allow'],
  ['reject', 'deny'],
  ['dunno', 'dunno'],
  // We cannot see $mynetworks. Those clients belong in local_networks.
  ['permit_mynetworks', 'dunno'],
]);

export interface ListFile {
  readonly addresses: readonly AddressEntry[];
  readonly names: readonly NameEntry[];
  /** Each names the file and a line that was not taken as written. */
  readonly warnings: readonly string[];
}

interface Statement {
  readonly line: number;
  text: string;
}

const IF = /^if(?=[\s![]|$)/i;
/** As `iff 192.0.2.0/24` has. */
const SHAPE_OF_IF = /^[a-z]{1,3}[\s!]*\[?[\da-f]*[.:][\da-f.:/\]]+$/i;

const actionOf = (text: string): Action | undefined =>
  ACTIONS.get(text.split(/\s/, 1)[0]?.toLowerCase() ?? '');

/** An indented line continues the one before only where it could not stand alone: people indent lists too. */
function continues(before: string, line: string): boolean {
  const inRejectText = /\sreject\b/i.test(before) && /^(?!if\b|endif\b)[a-z]+(\s|$)/i.test(line);
  return inRejectText || actionOf(line) !== undefined || /^(if|!|if\s*!)$/i.test(before);
}

function* statements(text: string): Generator<Statement> {
  let last: Statement | undefined;
  let line = 0;
  for (const [raw] of text.matchAll(/[^\n]*\n?/g)) {
    line++;
    const content = raw.split('#', 1)[0]?.trim();
    if (!content) continue;
    if (last && /^\s/.test(raw) && continues(last.text, content)) {
      if (last.text.length <= MAX_LINE) last.text += ` ${content}`;
    } else {
      if (last) yield last;
      last = { line, text: content };
    }
  }
  if (last) yield last;
}

/** postgrey writes a /24 as three octets, and a /16 as two. */
function parseBlock(word: string): Cidr | undefined {
  if (!/^\d{1,3}(\.\d{1,3}){1,2}\.?$/.test(word)) return parseCidr(word);
  const octets = word.split('.').filter(Boolean);
  return parseCidr(`${[...octets, 0, 0].slice(0, 4).join('.')}/${octets.length * 8}`);
}

/** Host bits are fine, but in a block this wide they mean a digit lost from the prefix, as in 192.0.2.7/2. */
function plausible(word: string, cidr: Cidr | undefined): Cidr | undefined {
  if (!cidr || cidr.prefix === 0 || cidr.prefix >= 8) return cidr;
  if (parseCidr(word.replace(/\/\d+/, ''))?.first === cidr.first) return cidr;
  throw new Error(
    `${quote(word)} covers ${formatRange(cidr)}. Correct the prefix, or write the block's first address.`,
  );
}

/** The pattern that the text starts with, and what follows it. */
function splitPattern(text: string): [Pattern, string] {
  const [, marks = '', word = '', rest = ''] = /^([!\s]*)(\S*)\s*(.*)$/s.exec(text) ?? [];
  const cidr = plausible(word, parseCidr(word));
  if (!cidr) throw new Error(`${quote(word)} is not an address or a CIDR. Write it like 192.0.2.0/24.`);
  return [{ cidr, negated: marks.split('!').length % 2 === 0 }, rest];
}

/** Throws a ConfigError, which names `file` and the lines, if it is mostly wrong or past a bound. */
export function parseList(text: string, side: Side, file: string): ListFile {
  const table = new CidrTable();
  const addresses: AddressEntry[] = [];
  const names: NameEntry[] = [];
  let patterns = 0;
  /** The "if"s that are open, from one that could not be read on. Without it, its rules would hold for all. */
  let unreadIfs = 0;
  let rulesLeftOut = 0;

  function readEntry(word: string): void {
    if (table.openedAt) throw new Error(`${quote(word)} is inside an "if". Add permit, reject or dunno.`);
    const source = /^\/(.+)\/$/.exec(word)?.[1];
    if (source) {
      if (++patterns > MAX_PATTERNS)
        throw new RangeError(
          `there are more than ${MAX_PATTERNS} regular expressions. List domains instead.`,
        );
      return void names.push({ side, pattern: compileRegexp(source) });
    }
    const cidr = plausible(word, parseBlock(word));
    if (cidr) return void addresses.push(addressEntry(cidr, side));
    const domain = parseName(word.replace(/^\*?\./, ''));
    // Read as a domain, a mistyped address or a stray action would silently match nothing.
    if (!domain || /^(\d+\.){3}[^.]*$/.test(domain) || actionOf(word))
      throw new Error(
        `${quote(word)} is not an address, a CIDR, a domain or a /regexp/. Correct or remove it.`,
      );
    names.push({ side, domain });
  }

  function close(): void {
    if (unreadIfs === 0) table.close();
    else if (--unreadIfs === 0) rulesLeftOut = 0;
  }

  function read({ text, line }: Statement): void {
    if (text.length > MAX_LINE) throw new Error(`the line is longer than ${MAX_LINE} characters. Split it.`);
    if (/^endif$/i.test(text)) return close();
    if (IF.test(text)) {
      const [pattern, rest] = splitPattern(text.slice(2));
      if (rest) throw new Error(`${quote(rest)} follows the pattern of an "if". Remove it.`);
      if (unreadIfs > 0) unreadIfs++;
      else table.open(pattern, line);
    } else if (/^!|\s/.test(text)) {
      const [pattern, rest] = splitPattern(text);
      const action = actionOf(rest);
      if (!action)
        throw new Error(`${quote(text)} has no known action. Write one entry, then permit, reject or dunno.`);
      if (unreadIfs > 0) rulesLeftOut++;
      else table.add(pattern, action);
    } else {
      readEntry(text);
    }
  }

  const problems: (readonly [problem: string, outcome: string])[] = [];
  const refusal = (...last: string[]): ConfigError =>
    new ConfigError([...problems.slice(0, MAX_PROBLEMS).map(([problem]) => problem), ...last].join('\n'));
  let count = 0;
  let mistypedIf: number | undefined;
  for (const statement of statements(text)) {
    try {
      if (++count > MAX_ENTRIES)
        throw new RangeError(`there are more than ${MAX_ENTRIES} entries. Remove some.`);
      read(statement);
    } catch (error) {
      const misread = statement.text.includes('\ufffd') ? ' Save the file as UTF-8.' : '';
      const problem = `${file}:${statement.line}: ${messageOf(error)}${misread}`;
      if (error instanceof RangeError) throw refusal(problem, `${file}: not read past that line.`);
      if (problems.length >= MAX_ODD_LINES)
        throw refusal(`${file}: more than ${MAX_ODD_LINES} lines cannot be read. Is it the right file?`);
      if (mistypedIf && /^endif$/i.test(statement.text))
        throw refusal(
          problem,
          `${file}: if line ${mistypedIf} is its "if", the rules between would hold for everyone.`,
        );
      const isIf = IF.test(statement.text);
      if (isIf) unreadIfs++;
      else if (SHAPE_OF_IF.test(statement.text)) mistypedIf = statement.line;
      problems.push([
        problem,
        isIf ? 'It is skipped, with the rules up to its "endif".' : 'The line is skipped.',
      ]);
    }
  }
  if (table.openedAt)
    problems.push([
      `${file}:${table.openedAt}: "if" has no "endif". Add one.`,
      'It holds to the end of the file.',
    ]);
  const wrong = Math.min(count, problems.length + rulesLeftOut);
  if (wrong * 2 > count)
    throw refusal(`${file}: ${wrong} of its ${count} entries cannot be used. Is it the right file?`);
  const warnings = problems.slice(0, MAX_PROBLEMS).map((parts) => parts.join(' '));
  if (problems.length > MAX_PROBLEMS)
    warnings.push(`${file}: ${problems.length - MAX_PROBLEMS} more lines are skipped.`);
  return { addresses: addresses.concat(table.entries()), names, warnings };
}
