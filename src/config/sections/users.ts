/** Reads the users from a plain list, aliases, a virtual map or passwd. In each, a line starts with the name. */
import { ConfigError } from '../../base/errors.js';
import { parseMailbox } from '../../base/net/mailbox.js';
import { parseName } from '../../base/net/name.js';

const MAX_PROBLEMS = 20;
const ENTRY = /^(\s*)((?:"[^"]*"|[^\s:"])+)\s*(:?)\s*(.*)$/s;
const LOCAL_PART = /^(?![/|])(?:"[^"]+"|[^\s"(),:;<>@[\]\\\p{Cc}\ufffd]+)$/u;

/** `user`, `user@domain` or `@domain`, in the form in which they are compared. */
export function parseUser(input: string): string | undefined {
  const text = input.trim().replace(/^<(.*)>$/, '$1');
  const at = text.lastIndexOf('@');
  // Sendmail's `user+*` and `user++` stand for the user with any tag.
  const written = (at < 0 ? text : text.slice(0, at)).replace(/(?<=.)\+[*+]$/, '');
  const anyone = at >= 0 && (written === '' || written === '*');
  if (!anyone && !LOCAL_PART.test(written)) return undefined;
  const local = anyone ? '' : parseMailbox(`${written}@`).local;
  if (at < 0 || (!anyone && text.endsWith('@'))) return local;
  const domain = parseName(text.slice(at + 1));
  return domain && `${local}@${domain}`;
}

/** Throws a ConfigError that names the file and the line of each problem. */
export function parseUsers(text: string, file: string): string[] {
  if (text.includes('\0'))
    throw new ConfigError(`${file}: is not text. Name the map's source, not its database.`);
  const users: string[] = [];
  const problems: string[] = [];
  /** The indentation of the entry above, if it has targets that may go on in the next line. */
  let open = Infinity;
  for (const [index, written] of text.split('\n').entries()) {
    const line = written.replace(/(?:^|\s)#.*/s, '');
    // In passwd, `+` and `-` start NIS entries.
    if (line.trim() === '' || /^[+-]\S*:/.test(line)) continue;
    const [, indent = '', key = '', colon = '', target = ''] = ENTRY.exec(line) ?? [];
    const user = parseUser(key);
    // A line that has a name and a target of its own is only indented by accident.
    if (line.search(/\S/) > open && (user === undefined || (colon === '' && /^(?:,|$)/.test(target))))
      continue;
    open = colon || target ? indent.length : Infinity;
    if (user === undefined) {
      problems.push(
        `${file}:${index + 1}: ${JSON.stringify(line.trim().slice(0, 80))} does not start with a user. ` +
          'Write "user", "user@example.test" or "@example.test", one to a line, in UTF-8. Patterns are not read.',
      );
      if (problems.length === MAX_PROBLEMS) break;
    } else if (!/^error:/i.test(target)) {
      // Sendmail's maps list, with `error:`, the addresses that do not exist.
      users.push(user);
    }
  }
  if (problems.length > 0) throw new ConfigError(problems.join('\n'));
  return users;
}
