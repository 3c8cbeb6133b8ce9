/** The user as whom the sidecar runs, and a way to try things as that user. */
import { execFileSync } from 'node:child_process';
import { statSync } from 'node:fs';
import type { Config } from '../../../config/schema.js';
import { installedUnit, type Unit, usesFile } from '../unit.js';

const LOOKUP_TIMEOUT = 3000;

export interface Account {
  readonly name: string;
  readonly uid: number;
  /** The first is its own. */
  readonly groups: readonly number[];
}

export interface Runner {
  /** A name or a number. Undefined where nothing suggests another user than this one. */
  readonly user?: string;
  /** False if the user is a guess: the unit is for another configuration, or there is only the account. */
  readonly certain: boolean;
  readonly unit?: Unit;
}

function output(program: string, ...args: string[]): string | undefined {
  try {
    return execFileSync(`/usr/bin/${program}`, args, {
      encoding: 'utf8',
      stdio: 'pipe',
      timeout: LOOKUP_TIMEOUT,
    }).trim();
  } catch {
    return undefined;
  }
}

/** Undefined if there is no such user. */
export function accountOf(user: string, unit?: Unit): Account | undefined {
  const [name, , uid] = output('getent', 'passwd', '--', user)?.split(':') ?? [];
  if (!name) return undefined;
  const gids = (names: readonly string[]): string[] =>
    names.flatMap((group) => output('getent', 'group', '--', group)?.split(':')[2] ?? []);
  const own = output('id', '-G', '--', name)?.split(' ') ?? [];
  return { name, uid: Number(uid), groups: [...gids(unit?.groups ?? []), ...own].map(Number) };
}

function ownerOf(path: string): number {
  try {
    return statSync(path).uid;
  } catch {
    return 0;
  }
}

export function runnerOf(file: string, { state_dir }: Config): Runner {
  const unit = installedUnit();
  if (unit && usesFile(unit, file)) return { user: unit.user, certain: true, unit };
  const owner = ownerOf(state_dir);
  if (owner !== 0) return { user: String(owner), certain: true };
  if (unit) return { user: unit.user, certain: false, unit };
  return accountOf('mxfallback') ? { user: 'mxfallback', certain: false } : { certain: true };
}

/** Needs root. It changes the rights of the whole process, so `work` is synchronous, and nothing else may be under way. */
export function asAccount<T>({ uid, groups }: Account, work: () => T): T {
  const [gid, others] = [process.getegid!(), process.getgroups!()];
  process.setgroups!([...groups]);
  try {
    process.setegid!(groups[0] ?? uid);
    process.seteuid!(uid);
    return work();
  } finally {
    process.seteuid!(0);
    process.setegid!(gid);
    process.setgroups!(others);
  }
}
