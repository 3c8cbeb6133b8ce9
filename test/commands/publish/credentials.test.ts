import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { awsKeys, cloudflareToken } from '../../../src/commands/publish/credentials.js';
import { ConfigError } from '../../../src/base/errors.js';
import { savedForms, scratch, SEED } from '../../fixtures.js';
import { KEYS, TOKEN } from './mocks.js';

describe("a provider's credentials", () => {
  const credentials = join(scratch(), 'credentials');
  const saved = (content, profile?) => (writeFileSync(credentials, content), { credentials, profile });
  const { accessKeyId: id, secretAccessKey: secret } = KEYS;
  const keys = { ...KEYS, sessionToken: undefined };
  const PROFILES = `[default]\naws_access_key_id = ${'A'.repeat(20)}\n[profile DNS]\n; ours\naws_access_key_id=${id}\naws_secret_access_key = ${secret}\nregion = eu-west-1\n`;

  it('are read from each usual file, however it was saved', () => {
    for (const [read, expected, text, profile] of [
      [cloudflareToken, TOKEN, `# for mail\n${TOKEN}\n`],
      [cloudflareToken, TOKEN, `dns_cloudflare_api_token = ${TOKEN} # mail\n`],
      [cloudflareToken, TOKEN, `export CLOUDFLARE_API_TOKEN="${TOKEN}"\n`],
      [awsKeys, keys, PROFILES, 'dns'],
      [awsKeys, keys, `AWS_ACCESS_KEY_ID=${id}\nAWS_SECRET_ACCESS_KEY='${secret}'\n`],
      [awsKeys, keys, `Access key ID,Secret access key\n${id},${secret}\n`],
      [awsKeys, keys, `"User name";"Access key ID";"Secret access key"\n;"${id}";"${secret}"\n`],
    ]) {
      for (const form of [text, ...Object.values(savedForms(text))])
        assert.deepEqual(read(saved(form, profile), {}), expected);
    }
  });

  it('come from the environment only when no file is named', () => {
    const env = { CLOUDFLARE_API_TOKEN: `${TOKEN}\n`, AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret };
    assert.deepEqual([cloudflareToken({}, env), awsKeys({}, env)], [TOKEN, keys]);
    assert.throws(() => awsKeys(saved(PROFILES), env), /has no AWS_SECRET_ACCESS_KEY/);
    assert.throws(() => awsKeys({}, {}), /the environment has no AWS_ACCESS_KEY_ID/);
    assert.throws(() => cloudflareToken(saved(`${TOKEN}\n${TOKEN}2\n`), env), /more than one/);
  });

  it('never show in the error about a damaged file', () => {
    const piece = fc.constantFrom(TOKEN, 'CF_Token', 'Access key ID', ...'=:,;#"[] \né');
    const property = fc.property(
      fc.array(piece),
      fc.constantFrom(awsKeys, cloudflareToken),
      (pieces, read) => {
        try {
          read(saved(pieces.join('')), {});
        } catch (error) {
          assert.ok(error instanceof ConfigError && !error.message.includes(TOKEN.slice(0, 8)), error);
        }
      },
    );
    fc.assert(property, SEED);
  });
});
