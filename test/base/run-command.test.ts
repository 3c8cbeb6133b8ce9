import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runCommand } from '../../src/base/run-command.js';
import { scratch } from '../fixtures.js';

describe('a command', () => {
  it('can read its input from the descriptor, and by opening /dev/stdin', async () => {
    const [cwd, input] = [scratch(), 'é\n'.repeat(100_000)];
    for (const script of ['cat >out', 'cat /dev/stdin >out']) {
      await runCommand(['sh', '-c', script], { input, cwd, timeout: 10_000 });
      assert.equal(readFileSync(join(cwd, 'out'), 'utf8'), input, script);
    }
  });
});
