import assert from 'node:assert/strict';
import { toText } from '../../../../src/protocols/dns/protocol.js';
import { HEAD, loadWith } from '../../../mx/nameserver/fixtures.js';

const sets = (zone) =>
  loadWith({ zone })
    .files.get('example.test')
    .map(({ owner, type, ttl, data }) => [toText(owner), type, ttl, data]);
const cloudflare = (owner) => `;; SOA Record
${owner}\t3600\tIN\tSOA\tann.ns.cloudflare.com. dns.cloudflare.com. 1 10000 2400 604800 3600
example.test.\t86400\tIN\tNS\tann.ns.cloudflare.com.
www.example.test.\t1\tIN\tA\t192.0.2.80 ; cf_tags=cf-proxied:true
`;

describe("providers' exports", () => {
  for (const [written, meant] of [
    ['_sip._tls.@ 3600 IN SRV 100 1 443 sip.other.test.', '_sip._tls 3600 SRV 100 1 443 sip.other.test.'],
    ['a CNAME ns1.@', 'a CNAME ns1'],
    ['$ORIGIN sub.@\nb.@ TXT x', 'b.sub TXT x'],
    ['a.\\@ TXT x', 'a.\\064 TXT x'],
    ['a [AGE:3636304] 1200 A 192.0.2.1', 'a 1200 A 192.0.2.1'],
    ['a CDS 1 NSEC3RSASHA1 sha-1 ' + 'ab'.repeat(20), 'a CDS 1 7 1 ' + 'ab'.repeat(20)],
  ])
    it(`reads ${JSON.stringify(written)}`, () => assert.deepEqual(sets(HEAD + written), sets(HEAD + meant)));

  it('names the missing dot of an SOA record or $ORIGIN, and nothing else', () => {
    for (const zone of [
      cloudflare('example.test'),
      `$ORIGIN Example.test\n@ 1 SOA a b 1 2 3 4 5\n@ NS a.test.`,
    ])
      assert.throws(
        () => sets(zone),
        /^ConfigError: .*zone:2: "example.test" has no final dot.*Write "example.test." instead.$/,
      );
  });

  it("says what becomes of Cloudflare's automatic TTL and proxied records", () =>
    assert.match(
      loadWith({ zone: cloudflare('example.test.') }).notes.join(),
      /zone:4: .*1 second.*cf-proxied/,
    ));

  for (const [line, cause] of [
    ['@\t86400\tAWS\tALIAS\tA lb.other.test. Z0000 false', /Route 53 alias.*A and AAAA/],
    ['@ 300 IN ALIAS lb.other.test.', /provider works out.*A and AAAA/],
    ['@ aname lb.other.test.', /provider works out/],
    ['@ 1 IN CNAME lb.other.test.', /flattens.*A and AAAA/],
    ['www URL301 https://other.test/', /web forwarding/],
    ['@ 600 IN A Parked', /GoDaddy/],
    ['@ 600 IN A WebsiteBuilder Site', /GoDaddy/],
    ['@ 0 WINS L2 C900 ( 192.0.2.1 )', /Windows DNS/],
    ['key. 0 ANY TSIG hmac-sha256. 1 300 0 1 NOERROR 0', /zone transfer/],
    ['a CERT PGP 0 RSA AA==', /"RSA" is not a number, or a known name/],
  ])
    it(`names the cause in ${JSON.stringify(line)}`, () =>
      assert.throws(() => sets(HEAD + line), new RegExp(`^ConfigError: .*zone:5: .*${cause.source}.*$`)));

  for (const [line, note] of [
    ['www.example.test A 192.0.2.1', /served as www.example.test.example.test. For www.example.test, add/],
    ['\\052.example.test. TXT x', /Route 53 writes a wildcard/],
    ['example.test TXT x', /For example.test, add a final dot/],
    ['www CNAME site.other.test', /points to site.other.test.example.test.*final dot/],
    ['lists MX 10 mail.other.test', /points to mail.other.test.example.test/],
    ['_sip._tls.@.example.test. TXT x', /"@" inside/],
  ])
    it(`notes that ${JSON.stringify(line)} is not what was meant`, () =>
      assert.match(
        loadWith({ zone: HEAD + line }).notes.join('\n'),
        new RegExp(`^.*zone:5: .*${note.source}.*$`),
      ));

  it('has no note for a target that a wildcard, a delegation or the configuration serves', () => {
    const lines = 'a CNAME x.y.wild\n*.wild TXT x\nb CNAME x.child\nchild NS ns.other.test.\nc CNAME mx1';
    assert.deepEqual(loadWith({ zone: HEAD + lines }).notes, []);
  });
});
