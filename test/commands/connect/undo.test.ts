import assert from 'node:assert/strict';
import fc from 'fast-check';
import { withEntry } from '../../../src/commands/connect/hooks.js';
import { undone } from '../../../src/commands/connect/undo.js';

describe('our entry in a list', () => {
  it('is added once, and comes out again without the record', () => {
    const word = fc.constantFrom(
      'permit',
      'permit_mynetworks',
      'reject_unauth_destination',
      '$own',
      '{ inet:a:1, x=y }',
    );
    const names = fc.constantFrom('smtpd_milters', 'smtpd_recipient_restrictions');
    const property = fc.property(names, fc.array(word), (name, words) => {
      const list = words.join(', ');
      const merged = withEntry(name, list, ', ');
      assert.equal(withEntry(name, merged, ', '), merged);
      assert.notEqual(merged, list);
      const settings = new Map([
        [name, merged],
        [`mxfallback_${name}`, 'ours'],
      ]);
      assert.deepEqual(undone(settings, []), new Map([[name, list]]));
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});
