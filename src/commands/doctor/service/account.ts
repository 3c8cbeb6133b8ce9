/** The user as whom the sidecar runs, and a way to try things as that user. */
import { statSync } from 'node:fs';
import { findGroupId, findUser, groupsOf } from '../../../base/accounts.js';
import type { Config } from '../../../config/schema.js';
import { installedUnit, type Unit, usesFile } from '../unit.js';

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

/** Undefined if there is no such user. */
export function accountOf(user: string, unit?: Unit): Account | undefined {
  const account = findUser(user);
  const granted = (unit?.groups ?? []).flatMap((group) => findGroupId(group) ?? []);
  return account && { ...account, groups: [...granted, ...groupsOf(account)] };
}

function ownerOf(path: string): number {
  try {
    return statSync(path).uid;
  } catch {
    return 0;
  }
}

export function runnerOf(file: string, { state_dir, user }: Config): Runner {
  const unit = installedUnit();
  if (unit && usesFile(unit, file)) return { user: user ?? unit.user, certain: true, unit };
  if (user !== undefined) return { user, certain: true };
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
