import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { parseUser, parseUsers } from '../../../../src/config/sections/users.js';
import { ip, savedForms, scratch, SEED } from '../../../fixtures.js';
import { passingSite } from '../throttling/sender.js';

const LOCAL = { peer: { client: ip('127.0.0.1'), server: ip('127.0.0.1') } };
const ALIASES = `# Aliases
Root: ann,
\tfar@away.test, "|/bin/log it",
  :include:/etc/list
  target
"odd name" : root
 stray: root
`;

describe('[local_sender]', () => {
  async function check(settings, client, expected) {
    const { mail } = await passingSite({ local_sender: settings });
    for (const [sender, code] of Object.entries(expected))
      assert.equal(await mail({ ...client, sender }), String(code), sender);
  }
  const users = ['ann', 'bob@virtual.test', '@all.test', 'list-owner'];

  it('holds users who log in to addresses that exist', () =>
    check(
      { users },
      { login: 'ann' },
      {
        '': 250,
        ann: 250,
        'Ann+shop@EXAMPLE.test': 250,
        'bob@virtual.test': 250,
        'anyone@all.test': 250,
        'MAILER-DAEMON@virtual.test': 250,
        'amn@example.test': 450,
        'bob@example.test': 450,
        'ann@virtual.test': 450,
        'ann@elsewhere.test': 450,
        'postmaster@elsewhere.test': 450,
      },
    ));

  it('lets local hosts forward, unless told otherwise', async () => {
    const [foreign, rewritten] = ['a@elsewhere.test', 'SRS0=ab=cd=elsewhere.test=a@example.test'];
    await check({ users }, LOCAL, { [foreign]: 250, [rewritten]: 250, 'amn@example.test': 450 });
    await check({ users, other_domains: 'nobody' }, LOCAL, { [foreign]: 450 });
    await check({ users, other_domains: 'anyone' }, { login: 'ann' }, { [foreign]: 250 });
  });

  it('leaves inbound mail alone', () => check({ users }, {}, { 'amn@example.test': 250 }));

  it('takes other domains and delimiters', () =>
    check(
      { users, domains: 'host.test', delimiter: '+-' },
      { login: 'ann' },
      {
        'ann-x@host.test': 250,
        'list-owner@host.test': 250,
        'ann@example.test': 450,
      },
    ));

  it('reads a file however it was saved', async () => {
    const file = join(scratch(), 'aliases');
    for (const bytes of Object.values(savedForms(ALIASES))) {
      writeFileSync(file, bytes);
      await check({ files: file }, LOCAL, {
        root: 250,
        '"odd name"@example.test': 250,
        stray: 250,
        target: 450,
      });
    }
  });

  it('refuses an empty file', async () => {
    const files = join(scratch(), 'export');
    writeFileSync(files, '');
    await assert.rejects(passingSite({ local_sender: { users, files } }), /export: is empty/);
  });

  it('refuses to start without users', () =>
    assert.rejects(passingSite({ local_sender: {} }), /local_sender lists no users/));
});

describe('files of users', () => {
  for (const [kind, text, expected] of [
    ['aliases', ALIASES, ['root', 'odd name', 'stray']],
    ['passwd', 'ann:x:1000:1000:Ann, #2:/home/ann:/bin/sh\n+@staff::::::\n-bob::::::\n', ['ann']],
    [
      'a virtual map',
      'Ann@Bücher.test. ann,\n  bob\n@all.test\tann\nbob+*@v.test bob\n@v.test error:nouser 550 No\n',
      ['ann@xn--bcher-kva.test', '@all.test', 'bob@v.test'],
    ],
    [
      'a plain list',
      'ann # sales\n  bob\n<carol@v.test>\n*@all.test',
      ['ann', 'bob', 'carol@v.test', '@all.test'],
    ],
  ]) {
    it(`takes the names from ${kind}, and not the targets`, () =>
      assert.deepEqual(parseUsers(text, 'f'), expected));
  }

  it('names the line of a pattern or a bad address, and knows a database', () => {
    assert.throws(() => parseUsers('ann\n/^a.*@v.test/ ann\nb@@\nann, bob', 'f'), /f:2: .*\nf:3: .*\nf:4: /);
    assert.throws(() => parseUsers('\0\0\u0001', 'f.db'), /f\.db: is not text/);
  });

  it('reads any text, or names a line', () => {
    const piece = fc.constantFrom(...'ab@."\\:#, \t\n+*é', 'v.test');
    const property = fc.property(fc.string({ unit: piece, maxLength: 30 }), (text) => {
      try {
        return parseUsers(text, 'f').length <= text.split('\n').length;
      } catch (error) {
        return /^f:\d+: /.test(error.message);
      }
    });
    fc.assert(property, SEED);
  });

  it('reads an address in any letter case', () => {
    const address = fc.emailAddress().filter((text) => /^\w[^@]*\w@/.test(text));
    fc.assert(
      fc.property(address, (text) => parseUser(` ${text.toUpperCase()}. `) === text),
      SEED,
    );
  });
});
