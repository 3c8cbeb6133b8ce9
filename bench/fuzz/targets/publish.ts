// The credentials of a DNS provider.
import assert from 'node:assert/strict';
import { awsKeys, cloudflareToken } from '../../../src/commands/publish/credentials.js';
import { isConfigError, saved, type Targets } from '../target.js';

const VALUE = 'made-up-0123456789abcdef';
const FIT_FOR_A_HEADER = /^[!-~]+$/;

export const targets: Targets = {
  'cloudflare-token': {
    samples: [`${VALUE}\n`, `# mail\nexport CLOUDFLARE_API_TOKEN="${VALUE}"\n`],
    declared: isConfigError,
    run(bytes) {
      assert.match(cloudflareToken({ credentials: saved('token', bytes) }, {}), FIT_FOR_A_HEADER);
      return true;
    },
  },
  'aws-keys': {
    samples: [
      `[default]\naws_access_key_id = ${VALUE}\naws_secret_access_key = ${VALUE}\n`,
      `Access key ID,Secret access key\n${VALUE},${VALUE}\n`,
    ],
    declared: isConfigError,
    run(bytes) {
      const { accessKeyId, secretAccessKey } = awsKeys({ credentials: saved('keys', bytes) }, {});
      for (const value of [accessKeyId, secretAccessKey]) assert.match(value, FIT_FOR_A_HEADER);
      return true;
    },
  },
};
