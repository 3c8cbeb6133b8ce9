import assert from 'node:assert/strict';
import fc from 'fast-check';
import { decodeText } from '../../../src/base/text.js';
import { grow } from '../../../src/commands/init/edit.js';
import { parseConfigText } from '../../../src/config/load.js';
import { ip, savedForms, SEED } from '../../fixtures.js';

const host = (number) => ({ name: `mx${number}.example.test`, addresses: [ip(`192.0.2.${number}`)] });
const GROWTH = { before: [host(1)], after: [host(3), host(4)], startsGate: true };
const OLD = 'name = "mx2.example.test", addresses = ["192.0.2.2"]';
const LAYOUTS = [
  `mx = [ # ours\n  { ${OLD} }, # the old one\n]\n[gate]\nbackend = "none" # for now\n`,
  `gate.backend='None'\nMX=[{${OLD}}]`,
  `gate = { backend = "none" }\n"mx" = [\n  { ${OLD} } # no comma\n]\n`,
  `[Gate]\nBackend = "none"\n\n# The old one\n[[mx]]\n${OLD.replace(', a', '\na')}\n\n[evidence]\n`,
];
const DECOYS = ['# mx = [', '# backend = "none"', '# { }, }', '# [[mx]]', '', '# Büro'];

function check(bytes) {
  const grown = grow(bytes, GROWTH);
  const { mx, gate, greylist } = parseConfigText(decodeText(grown), 'site.toml');
  assert.deepEqual([mx, gate.backend, greylist.verdicts], [[1, 2, 3, 4].map(host), 'nftables', ['none']]);
  const comments = (each) => decodeText(each).match(/#.*\S/g) ?? [];
  assert.deepEqual(comments(grown), comments(bytes));
  return grown;
}
const site = (layout) => `domains = ["example.test"]\ngreylist = { verdicts = ["none"] }\n${layout}`;

describe('adding hosts to the text of a configuration', () => {
  it('finds its place in any layout, among comments that look like it', () => {
    const decoys = fc.array(fc.constantFrom(...DECOYS), { minLength: 1 });
    const property = fc.property(fc.constantFrom(...LAYOUTS), decoys, (layout, lines) => {
      let next = 0;
      check(Buffer.from(site(layout).replaceAll('\n', () => `\n${lines[next++ % lines.length]}\n`)));
    });
    fc.assert(property, { ...SEED, numRuns: 40 });
  });

  it('keeps the encoding and the line ends', () => {
    const text = site(`# Büro\n${LAYOUTS[0]}`);
    const wanted = savedForms(check(Buffer.from(text)).toString());
    for (const [form, bytes] of Object.entries(savedForms(text))) {
      const grown = check(bytes);
      if (form !== 'trailing spaces') assert.deepEqual(grown, wanted[form], form);
    }
    assert.ok(check(Buffer.from(text, 'latin1')).includes(Buffer.from('# Büro\n', 'latin1')));
  });

  it('gives up where no edit yields the right settings', () => {
    assert.equal(grow(Buffer.from(site(LAYOUTS[0].replace('"none"', '"n\\u006fne"'))), GROWTH), undefined);
  });
});
