/** The host's users and groups. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const LOOKUP_TIMEOUT = 5000;

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

function output(program: string, ...args: string[]): string | undefined {
  try {
    return execFileSync(program, args, { encoding: 'utf8', stdio: 'pipe', timeout: LOOKUP_TIMEOUT }).trim();
  } catch {
    return undefined;
  }
}

/** The fields of the line in passwd(5) or group(5) that has this name or number. */
function findEntry(database: 'passwd' | 'group', key: string): string[] | undefined {
  const file = `/etc/${database}`;
  // getent also knows LDAP and systemd accounts; the file serves where there is no getent.
  const table = output('getent', database, '--', key) ?? (existsSync(file) ? readFileSync(file, 'utf8') : '');
  return table
    .split('\n')
    .map((line) => line.split(':'))
    .find(([name, , id]) => name === key || id === key);
}

export function findUser(key: string): Account | undefined {
  const [name, , uid, gid, , home = '/'] = findEntry('passwd', key) ?? [];
  return name && uid && gid ? { name, uid: Number(uid), gid: Number(gid), home } : undefined;
}

export function findGroupId(key: string): number | undefined {
  const id = findEntry('group', key)?.[2];
  return id ? Number(id) : undefined;
}

/** The first is its own. */
export function groupsOf({ name, gid }: Account): number[] {
  return output('id', '-G', '--', name)?.split(' ').map(Number) ?? [gid];
}
