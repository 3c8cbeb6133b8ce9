import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { apply } from '../../../src/commands/connect/apply.js';
import { readRecord } from '../../../src/commands/connect/record.js';
import { FILES, readTexts } from '../../../src/commands/connect/settings.js';
import { scratch } from '../../fixtures.js';

describe('a change to Postfix', () => {
  const { PATH } = process.env;
  afterEach(() => void (process.env.PATH = PATH));

  it('is rolled back whole when the new main.cf stops "postfix reload"', async () => {
    const directory = scratch();
    const from = { 'main.cf': 'old\n', 'master.cf': 'old\n' };
    for (const file of FILES) writeFileSync(join(directory, file), from[file]);
    mkdirSync(join(directory, 'pid'));
    writeFileSync(join(directory, 'pid/master.pid'), '0\n');
    // A simulated postfix command. Like the real one, it reads main.cf before all else.
    writeFileSync(join(directory, 'postfix'), `#!/bin/sh\ngrep -q old '${directory}/main.cf'\n`, {
      mode: 0o755,
    });
    process.env.PATH = `${directory}:${PATH}`;
    const job = {
      main: () => directory,
      running: true,
      from,
      to: { 'main.cf': 'new\n', 'master.cf': 'new\n' },
      removes: false,
      record: { changes: [] },
      prove: async () => {},
    };
    await assert.rejects(apply(job), /The change was rolled back: postfix failed/);
    assert.deepEqual([readTexts(directory), readRecord(directory)], [from, undefined]);
  });
});
