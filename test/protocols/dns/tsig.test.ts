import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import fc from 'fast-check';
import { splitTsig } from '../../../src/protocols/dns/tsig-record.js';
import { signRequest, TSIG_ALGORITHMS, verifyRequest } from '../../../src/protocols/dns/tsig.js';
import { AXFR, opt, query, words } from '../../mx/nameserver/fixtures.js';

const NOW = 1_800_000_000_000;
const key = { name: 'key.example.test', algorithm: 'hmac-sha256', secret: createSecretKey('one', 'ascii') };
const request = query('example.test', AXFR, { additional: [opt()] });
const response = (name = 'example.test') => query(name, AXFR, { flags: 0x8000 });

describe('TSIG', () => {
  for (const algorithm of TSIG_ALGORITHMS) {
    it(`signs a request and a run of responses with ${algorithm}, which verify only in order`, () => {
      const client = signRequest(request, { ...key, algorithm }, NOW);
      const server = verifyRequest(
        client.message,
        [
          { ...key, name: 'other' },
          { ...key, algorithm },
        ],
        NOW,
      );
      assert.equal(server.kind, 'valid');
      const [first, second, third] = ['a', 'b', 'c'].map((name) => server.sign(response(name), NOW));
      assert.equal(client.checkResponse(first, NOW), undefined);
      assert.match(client.checkResponse(third, NOW), /BADSIG/);
      assert.equal(client.checkResponse(second, NOW), undefined);
      assert.equal(client.checkResponse(third, NOW), undefined);
    });
  }

  for (const [what, keys, now, problem, macBytes] of [
    ['another secret', [{ ...key, secret: createSecretKey('two', 'ascii') }], NOW, /BADSIG/, 0],
    ['another algorithm', [{ ...key, algorithm: 'hmac-sha512' }], NOW, /BADKEY/, 0],
    ['no keys', [], NOW, /BADKEY/, 0],
    ['a clock 301 s ahead', [key], NOW + 301_000, /BADTIME/, 32],
    ['a clock 301 s behind', [key], NOW - 301_000, /BADTIME/, 32],
  ]) {
    it(`tells the client why a server with ${what} rejects it`, () => {
      const client = signRequest(request, key, NOW);
      const server = verifyRequest(client.message, keys, now);
      assert.deepEqual([server.kind, server.rcode], ['rejected', 9]);
      const signed = server.sign(response(), now);
      assert.match(client.checkResponse(signed, NOW), problem);
      assert.equal(splitTsig(signed).record.mac.length, macBytes);
    });
  }

  it('takes no unsigned response, and none that answers another request', () => {
    const [client, other] = [NOW, NOW + 1000].map((now) => signRequest(request, key, now));
    assert.match(client.checkResponse(response(), NOW), /not signed/);
    const signed = verifyRequest(other.message, [key], NOW).sign(response(), NOW);
    assert.match(client.checkResponse(signed, NOW), /BADSIG/);
  });

  it("accepts a forwarder's new id, and a compressed key name in any case", () => {
    const { message } = signRequest(request, key, NOW);
    const afterName = message.subarray(request.length + 'key.example.test'.length + 2);
    const changed = [words(1), message.subarray(2, request.length), Buffer.from('\x03KEY'), words(0xc00c)];
    assert.equal(verifyRequest(Buffer.concat([...changed, afterName]), [key], NOW + 300_000).kind, 'valid');
  });

  it('accepts no request that was altered or cut short, and never throws', () => {
    const { message } = signRequest(request, key, NOW);
    // The id and the case of names are not covered.
    const mask = fc.integer({ min: 1, max: 255 }).filter((bits) => bits !== 0x20);
    fc.assert(
      fc.property(fc.integer({ min: 2, max: message.length - 1 }), mask, (offset, bits) => {
        const altered = Buffer.from(message);
        altered[offset] ^= bits;
        assert.notEqual(verifyRequest(altered, [key], NOW).kind, 'valid');
        assert.equal(verifyRequest(message.subarray(0, offset), [key], NOW).kind, 'rejected');
      }),
      { seed: 8945, numRuns: 2000 },
    );
  });
});
