import assert from 'node:assert/strict';
import { cautions } from '../../src/config/consistency.js';
import { testConfig } from '../fixtures.js';

describe('a greylist that is switched off', () => {
  it('is pointed out to the sections that count on it', () => {
    const named = (enabled) =>
      [
        ...cautions(
          testConfig({
            greylist: { enabled },
            evidence: {},
            helo: { action: 'greylist' },
            sender_domain: {},
          }),
        ),
      ]
        .flatMap((note) => /^\[(\w+)\] greylists nobody/.exec(note)?.[1] ?? [])
        .sort();
    assert.deepEqual([named(false), named(true)], [['evidence', 'helo'], []]);
  });
});
