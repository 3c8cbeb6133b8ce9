/** Whether a command of the configuration could start. Nothing is run. */
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { codeOf, quote } from '../../../base/errors.js';

export interface Place {
  readonly directory: string;
  readonly path: readonly string[];
}

/** The kernel reads no more of a script's first line. */
const SHEBANG_BYTES = 256;
const INTERPRETER = /^(node(js)?|(ba|da|z)?sh|python[\d.]*|perl|ruby|php[\d.]*)$/;
const BUILT_IN = /^(:|\[|echo|printf|true|false|test|exit|export|set|unset|umask|read|trap|wait|ulimit)$/;
/** After one of these, only a shell knows which programs are run, or from where. */
const INVOLVED = /^(\.|!|\{|cd|source|eval|command|if|for|while|until|case)$|^PATH=|[$`~*?(\\]/;

/** The simple commands of a line for the shell, and whether those are all of it. */
export function splitShell(line: string): { commands: string[][]; whole: boolean } {
  const commands: string[][] = [[]];
  const tokens = line.match(/#.*|\d*[<>]+[&|]?\s*[^\s;&|]*|[;&|\n]+|(?:"[^"]*"|'[^']*'|[^\s;&|<>])+/g) ?? [];
  let whole = !/<<|\$\(|`/.test(line);
  for (const token of tokens) {
    const words = commands.at(-1)!;
    const word = token.replace(/"([^"]*)"|'([^']*)'/g, '$1$2');
    if (/^(#|\d*[<>])/.test(token)) continue;
    if (/^[;&|\n]/.test(token)) {
      if (!whole) break;
      commands.push([]);
    } else if (words.length === 0 && /^(exec$|(?!PATH=)\w+=)/.test(word)) {
      if (!whole) break;
    } else if (words.length === 0 && INVOLVED.test(word)) {
      whole = false;
      break;
    } else {
      words.push(word);
    }
  }
  return { commands: commands.filter(([name]) => name !== undefined && !BUILT_IN.test(name)), whole };
}

const causeOf = (error: unknown): string =>
  codeOf(error) === 'EACCES' ? 'may not be read' : 'does not exist';

function startOf(file: string): string {
  const [descriptor, bytes] = [openSync(file, 'r'), Buffer.alloc(SHEBANG_BYTES)];
  try {
    return bytes.toString('utf8', 0, readSync(descriptor, bytes));
  } finally {
    closeSync(descriptor);
  }
}

/** By the effective user, which access(2) would not go by. */
function whyNotExecutable(file: string): string | undefined {
  try {
    const stat = statSync(file);
    const user = process.geteuid!();
    const others = process.getgroups!().includes(stat.gid) ? 0o010 : 0o001;
    const bits = user === 0 ? 0o111 : stat.uid === user ? 0o100 : others;
    return stat.isFile() && (stat.mode & bits) !== 0 ? undefined : 'is not executable';
  } catch (error) {
    return causeOf(error);
  }
}

/** Undefined if it could start. */
export function whyNotStart(
  [name = '', ...args]: readonly string[],
  place: Place,
  nested = false,
): string | undefined {
  const files = (name.includes('/') ? [''] : place.path).map((each) => resolve(place.directory, each, name));
  const file = files.find((each) => !whyNotExecutable(each));
  if (!file) {
    return name.includes('/')
      ? `${quote(files[0]!)} ${whyNotExecutable(files[0]!)}`
      : `there is no program ${quote(name)} in ${place.path.join(':')}`;
  }
  const [first = '-'] = args;
  if (basename(name) === 'env' && /^[^-=][^=]*$/.test(first)) return whyNotStart(args, place, nested);
  if (nested) return undefined;
  const interpreted = INTERPRETER.test(basename(name)) && !first.startsWith('-') && !INVOLVED.test(first);
  const script = interpreted ? resolve(place.directory, first) : file;
  let start: string;
  try {
    if (!statSync(script).isFile()) return undefined;
    start = startOf(script);
  } catch (error) {
    // node also tries the name with an extension.
    if (interpreted && name.includes('node') && !/\.\w+$/.test(first)) return undefined;
    return `${quote(script)} ${causeOf(error)}`;
  }
  const line = interpreted ? undefined : /^#![ \t]*([^\n]+)/.exec(start)?.[1];
  if (line?.endsWith('\r')) return `${quote(file)} has Windows line endings`;
  const why = line && whyNotStart(line.trim().split(/[ \t]+/), place, true);
  return why ? `${quote(file)} needs an interpreter, but ${why}` : undefined;
}
