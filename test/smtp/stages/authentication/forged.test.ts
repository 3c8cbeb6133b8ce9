import assert from 'node:assert/strict';
import fc from 'fast-check';
import { bearsName, MAX_FORGED } from '../../../../src/smtp/stages/authentication/forged.js';
import { SEED } from '../../../fixtures.js';
import { authSite } from './site.js';

const US = 'mx.example.test';
const FORGED = `Authentication-Results: ${US}; dmarc=pass`;

describe('forged Authentication-Results', () => {
  it('knows our name under any comments, folding, quoting, case and version', () => {
    const gap = fc
      .array(fc.constantFrom(' ', '\t', '\r\n ', '()', '(a; (b) \\) "c)', '(other.test;)'), { maxLength: 4 })
      .map((parts) => parts.join(''));
    const name = fc
      .mixedCase(fc.constantFrom(US, `${US}.`))
      .chain((text) => fc.constantFrom(text, `"${text}"`, `"\\${text}"`));
    const parts = fc.tuple(gap, name, gap, fc.constantFrom('', ' 1', ' 22'), gap);
    fc.assert(
      fc.property(parts, (value) => bearsName(`${value.join('')}; spf=pass`, US)),
      SEED,
    );
  });

  it('knows it in the forms that only a lax reader takes', () => {
    for (const value of [
      `${US} spf=pass`,
      `${US}/4AbCd; spf=pass`,
      `(${US}; spf=pass`,
      `"${US}; spf=pass`,
      'mx.(a)example.test; spf=pass',
      'ｍｘ.example.test; spf=pass',
      '=?us-ascii?q?mx=2Eexample=2Etest?=; spf=pass',
    ]) {
      assert.ok(bearsName(value, US), value);
    }
  });

  it("leaves others' alone, even where they mention us", () => {
    for (const value of [
      `other.test; spf=pass smtp.helo=${US}`,
      `(${US}) other.test; none`,
      `a.${US}; none`,
      `${US}.other.test; none`,
      `spf=pass (sender IP is 192.0.2.1) smtp.mailfrom=${US}; dkim=none`,
      '',
    ]) {
      assert.ok(!bearsName(value, US), value);
    }
  });

  it('removes them where the verdict is out of scope, and after a login', async () => {
    const { offer, open } = await authSite({}, { verdicts: ['neutral'] });
    for (const login of ['', 'user']) {
      const headers = [FORGED, 'Authentication-Results: other.test; none', FORGED.toUpperCase()];
      const { added, removed } = await offer(headers, { session: Object.assign(open(), { login }) });
      assert.deepEqual({ added, removed }, { added: [], removed: [1, 3] });
    }
  });

  it('defers a message with more than it can remove', async () => {
    const { offer } = await authSite({});
    const { code, removed } = await offer(Array(MAX_FORGED).fill(FORGED));
    assert.deepEqual([code, removed.length], [250, MAX_FORGED]);
    assert.equal((await offer(Array(MAX_FORGED + 1).fill(FORGED))).code, 450);
  });
});
