import assert from 'node:assert/strict';
import { OptionalRun } from '../../../../src/smtp/stages/authentication/optional.js';
import { LookupShares } from '../../../../src/smtp/stages/lookup-shares.js';
import { headerField } from './site.js';

describe('optional checks', () => {
  const broken = () => assert.fail('broken');
  const silent = () => new Promise(() => {});
  const end = () => ({ results: [{ method: 'new', result: 'pass' }] });

  for (const [fault, read] of Object.entries({
    'cannot start': broken,
    'throws at a field': () => ({ header: broken, end }),
    'stalls in the body': () => ({ body: silent, end }),
    'rejects at the end, and again when told to stop': () => ({ end: async () => broken(), abort: broken }),
    'never ends': () => ({ end: silent }),
  })) {
    it(`only log one that ${fault}`, async () => {
      const run = new OptionalRun({ method: 'new', read }, {}, {}, 20);
      run.header(headerField('Subject: x'));
      await run.body(Buffer.from('x'));
      const { results, findings } = await run.end(Promise.resolve({ result: 'none' }));
      assert.deepEqual([results[0].result, findings.map(({ action }) => action)], ['temperror', ['log']]);
    });
  }

  it("use up no room of the other lookups, and a lack of their own is not the message's fault", async () => {
    const lookup = async (name) => (name === 'slow.test' ? silent() : { kind: 'no-name' });
    const shares = new LookupShares({ lookup }, { elapsed: () => 0 }, 'example.test');
    const session = { peer: {}, message: {} };
    const optional = shares.optionalResolverFor(session);
    for (let count = 0; count < 200; count++) void optional.lookup('slow.test', 'TXT');
    assert.equal((await optional.lookup('quick.test', 'TXT')).kind, 'failed');
    assert.equal((await shares.resolverFor(session).lookup('quick.test', 'TXT')).kind, 'no-name');
    assert.equal(shares.crowdedOut(session.message), false);
  });
});
