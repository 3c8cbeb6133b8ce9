import assert from 'node:assert/strict';
import { listenError } from '../../../src/mx/nameserver/endpoint.js';

describe('DNS listen errors', () => {
  for (const [code, expected] of [
    ['EACCES', /\[2001:db8::9\]:53 \(TCP\): permission denied.*CAP_NET_BIND_SERVICE/],
    ['EADDRNOTAVAIL', /does not have the address 2001:db8::9\. Add it/],
    ['EMFILE', /\(TCP\): from the system\. Check dns\.listen/],
  ]) {
    it(`name the endpoint, cause and mend for ${code}`, () => {
      const cause = Object.assign(new Error('from the system'), { code });
      assert.match(listenError({ host: '2001:db8::9', port: 53 }, 'TCP', cause).message, expected);
    });
  }
});
