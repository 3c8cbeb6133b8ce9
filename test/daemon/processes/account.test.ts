import assert from 'node:assert/strict';
import { chmodSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writableBy } from '../../../src/daemon/processes/gate/account.js';
import { scratch } from '../../fixtures.js';

describe("the gate process's configuration", () => {
  it("is found to be in the worker's reach by its owner, its mode or its directory", () => {
    const folder = scratch();
    const file = join(folder, 'site.toml');
    writeFileSync(file, '');
    const { uid, gid } = statSync(file);
    const [owner, member, stranger] = [
      { uid, gid },
      { uid: uid + 1, gid },
      { uid: uid + 1, gid: gid + 1 },
    ];
    for (const [fileMode, folderMode, account, found] of [
      [0o444, 0o755, owner, file],
      [0o640, 0o750, member, undefined],
      [0o660, 0o750, member, file],
      [0o664, 0o775, stranger, undefined],
      [0o644, 0o777, stranger, folder],
      [0o644, 0o1777, stranger, undefined],
    ]) {
      chmodSync(file, fileMode);
      chmodSync(folder, folderMode);
      assert.equal(writableBy(file, account), found);
    }
  });
});
