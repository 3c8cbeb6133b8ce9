import assert from 'node:assert/strict';
import { domainToUnicode } from 'node:url';
import { toName, TYPE } from '../../src/protocols/dns/protocol.js';
import { savedForms, scratch } from '../fixtures.js';
import { FILES, readSite, writeSite, written } from './saved-site.js';

const upper = (text) => text.toUpperCase();
const dotted = (name) => name.replace(/\.?$/, '.');
const STYLES = {
  capitals: { name: upper, word: upper },
  'final dots': { name: dotted },
  'stray spaces': { gap: ' \t ' },
  'no-break spaces': { gap: '\u00a0' },
  'international names': { name: domainToUnicode },
  'decomposed accents': { name: (name) => domainToUnicode(name).normalize('NFD') },
};
const EVERYTHING = { name: (name) => upper(dotted(domainToUnicode(name))), word: upper, gap: '  ' };

describe('files as people save them', () => {
  const folder = scratch();
  const read = (changed?) => (writeSite(folder, changed), readSite(folder));
  let clean;
  before(async () => (clean = await read()));

  it('reads the clean files rightly', () => {
    const { config, key, blocks, named, records, replies } = clean;
    assert.deepEqual(
      [config.domains, config.mode, config.gate.hold],
      [['xn--bcher-kva.test'], 'enforce', 15_000],
    );
    assert.deepEqual(key, ['key.xn--bcher-kva.test', 'hmac-sha512', 'secret for a test']);
    assert.deepEqual(blocks, [
      'allow 198.51.100.0/24',
      'allow 2001:db8:b::/48',
      'deny 2001:db8:bad::/48',
      'deny 203.0.113.0/24',
    ]);
    assert.equal(named, 'allow');
    assert.deepEqual(
      records.find(([, type]) => type === TYPE.CNAME),
      [toName('www.xn--bcher-kva.test'), TYPE.CNAME, 3600, ['\x0bxn--kln-sna\x07example\0']],
    );
    assert.deepEqual(replies, {
      refusedSender: 550,
      personallyAccepted: 250,
      acceptedHelo: 250,
      refusedHelo: 450,
      user: 250,
      virtualUser: 250,
      stranger: 450,
    });
  });

  for (const [file, template] of Object.entries(FILES)) {
    const forms = {
      ...savedForms(written(template)),
      ...Object.fromEntries(Object.entries(STYLES).map(([form, style]) => [form, written(template, style)])),
      'all of them at once': savedForms(written(template, EVERYTHING))['UTF-16LE'],
    };
    for (const [form, content] of Object.entries(forms)) {
      if (content === written(template)) continue;
      it(`reads ${file} alike with ${form}`, async () =>
        assert.deepEqual(await read({ [file]: content }), clean));
    }
  }

  for (const file of ['mxfallback.toml', 'access.rules', 'users.txt', 'site.zone']) {
    it(`asks for UTF-8 when ${file} has an international name in Latin-1`, async () => {
      const content = Buffer.from(written(FILES[file], { name: domainToUnicode }), 'latin1');
      await assert.rejects(read({ [file]: content }), { name: 'ConfigError', message: /UTF-8/ });
    });
  }
});
