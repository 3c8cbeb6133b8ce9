import assert from 'node:assert/strict';
import { tooOld } from '../../src/gate/nftables/nft.js';
import { renderRuleset } from '../../src/gate/nftables/ruleset.js';
import { gateProgram } from '../../src/gate/rules.js';
import { testConfig } from '../fixtures.js';

const ruleset = (gate) => {
  const config = testConfig({ gate });
  return renderRuleset(config, gateProgram(config, 'packets'), 0);
};

describe('nft and the kernel', () => {
  it('are too old below the minimums, by number and not by letter', () => {
    const old = (name, texts) => texts.filter((text) => tooOld(name, text));
    assert.deepEqual(
      old('nft', [
        'nftables v0.9.8 (E.D.S.)',
        'nftables v1.0.1',
        'nftables v1.0.2 (Lester Gooch)',
        'nftables v1.0.10',
        'v1.1.3',
        '',
      ]),
      ['nftables v0.9.8 (E.D.S.)', 'nftables v1.0.1'],
    );
    assert.deepEqual(old('Linux', ['4.18.0-553.el8', '5.4.0-216-generic', '5.10.0-35-amd64', '6.1.0']), [
      '4.18.0-553.el8',
      '5.4.0-216-generic',
    ]);
  });

  it('get no rule about the mark unless mark_shift is set', () => {
    assert.doesNotMatch(ruleset({}), /mark/);
    assert.match(ruleset({ mark_shift: 8 }), /ct mark set ct mark & 0xffffc0ff \| 0x100\n/);
  });
});
