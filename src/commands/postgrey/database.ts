/**
 * Reads postgrey's Berkeley DB with the Perl module that postgrey itself needs. A running postgrey has its latest
 * records only in its transaction log, and opening the database in place would write there. So the files are
 * copied, and the copy is recovered as after a crash.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  chownSync,
  copyFileSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../base/errors.js';
import { findTool } from '../doctor/tool.js';

export const [TRIPLETS, CLIENTS] = ['postgrey.db', 'postgrey_clients.db'];
const TRIES = 5;
const PAUSE = 500;
const TIMEOUT = 600_000;
/** A log names the files that recovery writes, so root does not run it. */
const NOBODY = 65_534;

const DUMP = String.raw`
  use BerkeleyDB;
  sub fail { print STDERR "$_[0]: ", $BerkeleyDB::Error || $!, "\n"; exit 1 }
  if (my @logs = glob 'log.*') {
    BerkeleyDB::Env->new(-Home => '.', -Flags => DB_CREATE | DB_RECOVER | DB_PRIVATE | DB_INIT_TXN | DB_INIT_MPOOL | DB_INIT_LOG)
      or fail 'its log cannot be replayed';
  }
  for my $name (@ARGV) {
    my $db = BerkeleyDB::Btree->new(-Filename => $name, -Flags => DB_RDONLY) or fail "$name cannot be opened";
    BerkeleyDB::db_verify(-Filename => $name) and fail "$name is not sound";
    my ($cursor, $key, $value, $status) = ($db->db_cursor, '', '');
    print "$name ", unpack('H*', $key), ' ', unpack('H*', $value), "\n" until $status = $cursor->c_get($key, $value, DB_NEXT);
    $status == DB_NOTFOUND or fail "$name cannot be read to its end";
  }`;

/** False if a database was written to meanwhile. The logs come last, so that they cover all that is in it. */
function copy(dbdir: string, names: readonly string[], to: string): boolean {
  const stamp = (): string =>
    names.map((name) => statSync(join(dbdir, name), { bigint: true }).mtimeNs).join();
  const take = (name: string): void => {
    if (!statSync(join(dbdir, name)).isFile()) throw new Error(`${name} is not a file`);
    copyFileSync(join(dbdir, name), join(to, name));
    chmodSync(join(to, name), 0o600);
  };
  const before = stamp();
  for (const name of readdirSync(to)) rmSync(join(to, name));
  names.forEach(take);
  readdirSync(dbdir)
    .filter((name) => /^log\.\d+$/.test(name))
    .sort()
    .forEach(take);
  return stamp() === before;
}

async function copyWhole(dbdir: string, wanted: readonly string[], to: string): Promise<string[]> {
  try {
    statSync(join(dbdir, TRIPLETS));
    const names = wanted.filter((name) => existsSync(join(dbdir, name)));
    for (let tries = 0; tries < TRIES; tries++) {
      if (copy(dbdir, names, to)) return names;
      await sleep(PAUSE);
    }
  } catch (cause) {
    const causes: Record<string, string> = {
      ENOENT: 'is not there. Name its directory with --dbdir.',
      EACCES: 'is locked against this user. Run this as root.',
    };
    throw new Error(
      `postgrey's database in ${dbdir} ${causes[codeOf(cause) ?? ''] ?? `cannot be copied: ${messageOf(cause)}`}`,
      { cause },
    );
  }
  throw new Error(
    `postgrey's database in ${dbdir} is busy: it changed during each of ${TRIES} tries to copy it. Try again later.`,
  );
}

export async function readDatabase(
  dbdir: string,
  wanted: readonly string[],
  each: (name: string, key: Buffer, value: string) => void,
): Promise<void> {
  const noPerl =
    "Reading postgrey's database needs Perl and its BerkeleyDB module (Debian: libberkeleydb-perl).";
  const perl = findTool('perl');
  if (!perl) throw new Error(noPerl);
  const cwd = mkdtempSync(join(tmpdir(), 'mxfallback-'));
  try {
    const names = await copyWhole(dbdir, wanted, cwd);
    const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;
    if (user) for (const name of [...readdirSync(cwd), '.']) chownSync(join(cwd, name), NOBODY, NOBODY);
    const child = spawn(perl, ['-e', DUMP, ...names], {
      ...user,
      cwd,
      env: {},
      timeout: TIMEOUT,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const lines = createInterface({ input: child.stdout }).on('line', (line) => {
      const [name = '', key = '', value = ''] = line.split(' ');
      each(name, Buffer.from(key, 'hex'), Buffer.from(value, 'hex').toString('latin1'));
    });
    const [complaint] = await Promise.all([text(child.stderr), once(child, 'close'), once(lines, 'close')]);
    if (child.exitCode === 0) return;
    if (complaint.includes("Can't locate BerkeleyDB")) throw new Error(noPerl);
    const why = complaint.trim().split('\n').at(-1)?.slice(0, 200) || `Perl ended by ${child.signalCode}`;
    throw new Error(
      `postgrey's database in ${dbdir} is damaged (${why}). Nothing was imported. Restore it from a backup, and name that with --dbdir.`,
    );
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}
