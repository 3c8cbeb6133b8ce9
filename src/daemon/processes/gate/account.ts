/** The user that the worker runs as, and its state directory. */
import { constants, lchownSync, lstatSync, mkdirSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { type Account, findUser } from '../../../base/accounts.js';
import { ConfigError } from '../../../base/errors.js';

/** All that we ever keep in `state_dir`, with the endings of a draft or a damaged copy. */
const OURS =
  /^(store|journal|control\.sock|(secret|providers|published|serials|overrides|open|postgrey)\.json)(\.|$)/;
const { S_IWGRP, S_IWOTH } = constants;
const STICKY = 0o1000;

export function workerAccount(user: string): Account {
  const account = findUser(user);
  const refuse = (problem: string): never => {
    throw new ConfigError(`user = ${JSON.stringify(user)}: ${problem}`);
  };
  if (!account) return refuse(`there is no such user. Run "useradd --system ${user}", or remove the key.`);
  if (account.uid === 0) refuse('that is root. Name a user without privileges, or remove the key.');
  if (![0, account.uid].includes(process.getuid?.() ?? -1))
    refuse('only root can become another user. Start as root or as that user, or remove the key.');
  return account;
}

/** The file or its directory, if the account may change it. The file names the `nft` that the gate process runs. */
export function writableBy(file: string, { uid, gid }: Pick<Account, 'uid' | 'gid'>): string | undefined {
  return [file, dirname(file)].find((path) => {
    const stat = statSync(path, { throwIfNoEntry: false });
    if (!stat) return false;
    const shared = !(stat.isDirectory() && stat.mode & STICKY);
    return stat.uid === uid || (shared && (stat.mode & (stat.gid === gid ? S_IWGRP : S_IWOTH)) !== 0);
  });
}

/** From the inside out, so that the user can change nothing in a directory until we have left it. */
function giveTree(path: string, account: Account): void {
  const stat = lstatSync(path);
  if (stat.uid !== 0 || (stat.isFile() && stat.nlink > 1)) return;
  if (stat.isDirectory()) for (const name of readdirSync(path)) giveTree(join(path, name), account);
  lchownSync(path, account.uid, account.gid);
}

/** Where root starts us, makes the directory, or hands over what an earlier run as root has left in it. */
export function handOverState(stateDir: string, account: Account): void {
  if (process.getuid?.() !== 0) return;
  mkdirSync(join(stateDir, '..'), { recursive: true });
  mkdirSync(stateDir, { recursive: true, mode: 0o750 });
  const path = realpathSync(stateDir);
  if (lstatSync(path).uid !== 0) return;
  const other = readdirSync(path).find((name) => !OURS.test(name) && name !== 'lost+found');
  if (other !== undefined) {
    throw new ConfigError(
      `state_dir (${stateDir}) belongs to root and also holds ${JSON.stringify(other)}, so it is not given to ` +
        `the user ${account.name}. Use a directory of its own, or chown it yourself.`,
    );
  }
  giveTree(path, account);
}
