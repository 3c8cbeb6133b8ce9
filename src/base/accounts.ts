/** The host's users and groups. */
import { execFile } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { promisify } from 'node:util';

export interface Account {
  readonly name: string;
  readonly uid: number;
  readonly gid: number;
  readonly home: string;
}

/** The fields of its line in passwd(5) or group(5). */
export async function findEntry(database: 'passwd' | 'group', name: string): Promise<string[] | undefined> {
  // getent also knows LDAP and systemd accounts; the file serves where there is no getent.
  const table = await promisify(execFile)('getent', [database, '--', name], { timeout: 5000 })
    .then(({ stdout }) => stdout)
    .catch(() => readFile(`/etc/${database}`, 'utf8'))
    .catch(() => '');
  return table
    .split('\n')
    .map((line) => line.split(':'))
    .find((fields) => fields[0] === name);
}

export async function findUser(name: string): Promise<Account | undefined> {
  const [, , uid, gid, , home = '/'] = (await findEntry('passwd', name)) ?? [];
  return uid && gid ? { name, uid: Number(uid), gid: Number(gid), home } : undefined;
}
