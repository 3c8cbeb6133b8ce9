/** The addresses with which a DNS list answers. */

/** For each of the four octets, the ranges that it may lie in. */
export type CodePattern = readonly (readonly (readonly [least: number, most: number])[])[];

/** A range of more values than this, like `*`, takes in codes that the operator did not think of. */
const MAX_NAMED = 128;

/**
 * Lists answer so when they refuse a resolver or a key: 127.255.255.x, 127.0.0.255, and 127.0.0.1, which
 * filtering resolvers give too. An address outside 127/8 is a lapsed domain or a resolver's own page.
 */
export function isErrorCode(code: string): boolean {
  return (
    !code.startsWith('127.') ||
    code.startsWith('127.255.255.') ||
    code === '127.0.0.1' ||
    code === '127.0.0.255'
  );
}

function parseOctet(text: string): CodePattern[number] | undefined {
  if (text === '*') return [[0, 255]];
  const ranges = (/^\[(.*)\]$/.exec(text)?.[1] ?? text).split(';').map((part) => {
    const [, least, most = least] = /^(\d{1,3})(?:\.\.(\d{1,3}))?$/.exec(part) ?? [];
    return [Number(least), Number(most)] as const;
  });
  return ranges.every(([least, most]) => least <= most && most <= 255) ? ranges : undefined;
}

function namedPart(pattern: CodePattern): CodePattern {
  return pattern.map((ranges) => ranges.filter(([least, most]) => most - least < MAX_NAMED));
}

/** False for a pattern such as `10.*.*.*`, which matches error codes only and names none. */
function canCount(pattern: CodePattern): boolean {
  if (namedPart(pattern).every((ranges) => ranges.length > 0)) return true;
  const [first = [], second = [], third = []] = pattern;
  return (
    first.some(([least, most]) => least <= 127 && 127 <= most) &&
    [...second, ...third].some(([least]) => least < 255)
  );
}

/** Reads postscreen's notation, `127.0.0.[2..7;10]`, and `*` for any octet. */
export function parseCodePattern(input: string): CodePattern | undefined {
  const text = input.replace(/\s/g, '');
  const octets = text.split(/(?<!\.)\.(?!\.)/).map(parseOctet);
  const valid = octets.length === 4 && octets.every((octet) => octet !== undefined);
  return valid && canCount(octets) ? octets : undefined;
}

export function matchesCode(pattern: CodePattern, code: string): boolean {
  const octets = code.split('.').map(Number);
  return octets.every((octet, index) =>
    pattern[index]?.some(([least, most]) => least <= octet && octet <= most),
  );
}

/** Whether the pattern spells the code out, or has it in a short range. Then even an error code counts. */
export function namesCode(pattern: CodePattern, code: string): boolean {
  return matchesCode(namedPart(pattern), code);
}
