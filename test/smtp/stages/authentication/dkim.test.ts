import assert from 'node:assert/strict';
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { authSite, BODY, KEY, signature, txt } from './site.js';

const FROM = 'From: a@org.test';

async function resultOf(field, key = KEY) {
  const { offer } = await authSite({ 's._domainkey.org.test': key, 's_1._domainkey.org.test': key });
  return /dkim=(\w+)/.exec((await offer([field, FROM])).header)[1];
}
const withTags = (tags) => signature('org.test', FROM, BODY, (field) => field.replace('v=1;', tags));

describe('DKIM', () => {
  for (const [expected, cases] of Object.entries({
    pass: ['v=1; i=a@sub.org.test;', 'v=1; q=dns/txt; new=1;', 'q=dns;'],
    neutral: [
      'v=5;',
      'v=1; i=@other.test;',
      'i=@other.test;',
      'v=1; i=@xorg.test;',
      'v=1; s=s;',
      'v=1; q=http;',
      'v=1; t=soon;',
    ],
  }))
    for (const tags of cases)
      it(`gives ${expected} for a good signature with "${tags}"`, async () =>
        assert.equal(await resultOf(withTags(tags)), expected));

  it("keeps to a key's t=s, and to the syntax of its record", async () => {
    const [record] = KEY.TXT;
    assert.equal(await resultOf(withTags('v=1; i=@org.test;'), txt(`${record}; t=s`)), 'pass');
    assert.equal(await resultOf(withTags('v=1; i=@sub.org.test;'), txt(`${record}; t=s`)), 'neutral');
    assert.equal(await resultOf(withTags('v=1;'), txt(`${record}; k=ed25519`)), 'neutral');
  });

  it('takes a selector with an underscore', async () =>
    assert.equal(
      await resultOf(signature('org.test', FROM, BODY, (field) => field.replace('s=s;', 's=s_1;'))),
      'pass',
    ));

  it('does not verify an Ed25519 signature with an RSA key', async () => {
    const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
    const field = withTags('v=1;').replace(/; b=.*/, '; b=');
    const digest = createHash('sha256').update(`${FROM}\r\n${field}`).digest();
    const key = txt(`v=DKIM1; p=${publicKey.export({ type: 'spki', format: 'der' }).toString('base64')}`);
    assert.equal(await resultOf(field + sign(null, digest, privateKey).toString('base64'), key), 'neutral');
  });
});
