import assert from 'node:assert/strict';
import fc from 'fast-check';
import { withoutExtension } from '../../../src/smtp/stages/delimiter.js';
import { countersFor } from '../../../src/smtp/stages/throttling/index.js';
import { SEED, testConfig } from '../../fixtures.js';
import { siteWith } from './access/rules.js';
import { passingSite } from './throttling/sender.js';

const DASH = { recipient_delimiter: '-' };
const at = (user) => `${user}@example.test`;

describe('recipient_delimiter', () => {
  for (const [changes, refused] of [
    [{}, ['old', 'old+x']],
    [DASH, ['old', 'old-x', 'old-x+y']],
    [{ recipient_delimiter: ' +- ' }, ['old', 'old+x', 'old-x', 'old-x+y']],
    [{ recipient_delimiter: '' }, ['old']],
    [{ local_sender: { users: 'ann', delimiter: '-' } }, ['old', 'old+x', 'old-x', 'old-x+y']],
    [{ ...DASH, local_sender: { users: 'ann', delimiter: '+' } }, ['old', 'old-x', 'old-x+y']],
  ])
    it(`decides what an access rule covers under ${JSON.stringify(changes)}`, async () => {
      const { code } = await siteWith('refuse recipient old@\nrefuse sender old@sender.test', { changes });
      for (const user of ['old', 'old+x', 'old-x', 'old-x+y', 'older', 'old-request']) {
        const expected = refused.includes(user) ? 450 : 250;
        const found = [await code({ to: at(user) }), await code({ from: `${user}@sender.test` })];
        assert.deepEqual(found, [expected, expected], user);
      }
    });

  it("finds a recipient's own rules, and exemptions", async () => {
    const files = { [at('ann')]: 'accept *' };
    const { code } = await siteWith('refuse *', {
      files,
      access: { exempt_recipients: 'bob@' },
      changes: DASH,
    });
    for (const [user, expected] of Object.entries({ 'ann-x': 250, 'bob-x': 250, 'ann+x': 450, 'bob+x': 450 }))
      assert.equal(await code({ to: at(user) }), expected, user);
  });

  it("holds for a program's own stage, even one with private fields", async () => {
    class Own {
      #finding = { kind: 'objection', reason: 'own', text: 'No' };
      name = 'own';
      rules = { action: 'defer', deadline: 1000, verdicts: ['pass'], exempt_recipients: ['bob@'] };
      recipient() {
        return this.#finding;
      }
    }
    const { mail } = await passingSite(DASH, { stages: [new Own()] });
    assert.equal(await mail({ to: [at('bob-x'), at('ann-x')] }), '250 450');
  });

  it('gives a mailbox one rate counter, which forget finds', async () => {
    const { mail, site, counters } = await passingSite({
      ...DASH,
      rate: { by: 'recipient', limit: 1, per: '1h' },
    });
    assert.deepEqual([await mail({ to: [at('b-1')] }), await mail({ to: [at('b-2')] })], ['250', '450']);
    assert.equal(counters.forget(countersFor(site.config, at('b-3'))[0].key), true);
  });

  it('holds for local senders, unless they have their own', async () => {
    for (const [own, expected] of [
      [{}, ['250', '450']],
      [{ delimiter: '+' }, ['450', '250']],
    ]) {
      const { mail } = await passingSite({ ...DASH, local_sender: { users: 'ann', ...own } });
      const send = (user) => mail({ login: 'ann', sender: at(user) });
      assert.deepEqual([await send('ann-x'), await send('ann+x')], expected);
    }
  });

  it('leaves whole the names that Postfix does', () => {
    for (const name of ['owner-list', 'list-request', 'mailer-daemon', 'double-bounce', '-x', '+a-b'])
      assert.equal(withoutExtension(name, '+-'), name);
    assert.equal(withoutExtension('owner-list+x', '+'), 'owner-list');
  });

  it('cuts at the first of its characters', () => {
    const [user, rest] = [fc.stringMatching(/^[a-c.]+$/), fc.stringMatching(/^[+=-][a-c+=-]*$/)];
    fc.assert(
      fc.property(user, rest, (name, extension) => withoutExtension(name + extension, '=+-') === name),
      SEED,
    );
  });

  it('refuses what is no delimiter', () => {
    for (const recipient_delimiter of ['@', 'plus', '+ -'])
      assert.throws(() => testConfig({ recipient_delimiter }), /recipient_delimiter: .* is not a delimiter/);
  });
});
