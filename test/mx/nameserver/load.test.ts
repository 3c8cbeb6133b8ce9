import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { HEAD, loadWith } from './fixtures.js';

const SECRET = 'c2Vj//JldC1zZWNyZXQ=';
const key = { name: 'k', secret: SECRET };

describe('loading zones', () => {
  it('loads the example without a note', () => {
    assert.deepEqual(loadWith({ zone: readFileSync('examples/example.test.zone') }).notes, []);
  });

  for (const [lines, problem, changes] of [
    ['other.test. A 192.0.2.1', /5: other.test lies outside example.test/],
    ['a CNAME b\na TXT x', /6: a.example.test is a CNAME \(.*zone:5\)/],
    ['a TXT x\na CNAME b', /5: a.example.test is a CNAME \(.*zone:6\)/],
    ['a CNAME b\na CNAME c', /6: .*only one/],
    ['@ CNAME b', /5: .*cannot be a CNAME/],
    ['mx1 CNAME b', /5: .*cannot be a CNAME/],
    ['mx1 A 192.0.2.99', /5: mx1.example.test has other addresses here than in mx \(192.0.2.10\)/],
    ['mx1 A 192.0.2.10\n AAAA 2001:db8::1', /6: .*other addresses/],
    ['a SOA a b 1 2 3 4 5', /5: .*belongs at example.test only/],
    ['a NS ns1\nb.a TXT x', /6: .*belongs to the zone a.example.test/],
    ['a NS ns1\nb.a A 192.0.2.1', /6: .*belongs to the zone a.example.test/],
    ['a NS ns.a', /5: .*ns.a.example.test, which has no address/],
    ['@ NS ns.provider.test', /3: .*Add one, or a final dot/],
    ['* NS ns1', /5: .*cannot be delegated/],
    ['@ DS 1 13 9 ab', /5: .*parent zone/],
    ['$GENERATE 1-4000 a AAAA ::$', /5: .*over 56000 bytes/],
    ['_tcp NS ns1', /5: .*tls_srv/, { tls_srv: true }],
    [
      'x.in TXT x',
      /5: .*belongs to the zone in.example.test/,
      { domains: ['example.test', 'in.example.test'], dns: { nameservers: { name: 'ns.other.test' } } },
    ],
  ]) {
    it(`names the line of ${JSON.stringify(lines)}`, () => {
      assert.throws(() => loadWith({ zone: HEAD + lines }, changes), new RegExp(`zone:${problem.source}`));
    });
  }

  it('refuses an empty file', () => {
    assert.throws(() => loadWith({ zone: '' }), /no SOA record[^]*no NS record/);
  });

  for (const [lines, note, changes] of [
    ['@ MX 10 old\nmx1 A 192.0.2.10', /5: the MX records of example.test are replaced/],
    ['_smtp-tls._tcp SRV 0 0 25 old', /5: the SRV records .* are replaced/, { tls_srv: true }],
    ['lists MX 10 mx1', /5: .*does not follow its order/],
    ['a 1 TXT x\na 2 TXT y', /6: the TTL differs/],
    ['', /2: .*at least 4 weeks/, { dns: { secondaries: { address: '192.0.2.1', key } } }],
    ['', /3: .*not those of dns.nameservers/, { dns: { nameservers: { name: 'ns.other.test' } } }],
  ]) {
    it(`gives the note ${note.source}`, () => {
      assert.match(
        loadWith({ zone: HEAD + lines }, changes).notes.join('\n'),
        new RegExp(`^.*zone:${note.source}.*$`),
      );
    });
  }

  const secondaries = (...keys) => keys.map((key, index) => ({ address: `192.0.2.${index + 1}`, key }));
  for (const [changes, problem] of [
    [{ domains: ['other.test'] }, /example.test is not in domains[^]*other.test has no NS records/],
    [{ dns: { secondaries: secondaries(key, { name: 'k', secret: 'AAAA' }) } }, /another secret/],
    [{ rotation: { activation: 'query' }, dns: { secondaries: secondaries(key) } }, /see every query/],
  ]) {
    it(`refuses settings with ${problem.source}`, () =>
      assert.throws(() => loadWith({ zone: HEAD }, changes), problem));
  }

  describe('TSIG keys', () => {
    const statement = (name) =>
      `key "${name}" { # made today\n algorithm HMAC-SHA512;\n secret "${SECRET}";\n};\n`;
    const files = {
      zone: HEAD,
      one: `// key old { };\n${statement('One.')}`,
      two: statement('a') + statement('b'),
    };
    const load = (key) => loadWith(files, { dns: { secondaries: secondaries(key) } }).secondaries[0];

    it('reads a key inline or from a file, and shows no secret when printed', () => {
      for (const [written, name, algorithm] of [
        [key, 'k', 'hmac-sha256'],
        [{ file: 'one' }, 'one', 'hmac-sha512'],
        [{ file: 'two', name: 'B' }, 'b', 'hmac-sha512'],
      ]) {
        const { address, key } = load(written);
        assert.deepEqual(address, { host: '192.0.2.1', port: 53 });
        assert.deepEqual(
          [key.name, key.algorithm, key.secret.export().toString('base64')],
          [name, algorithm, SECRET],
        );
        assert.doesNotMatch(JSON.stringify(key) + inspect(key, { depth: 9 }), /c2Vj|73 65|115,/);
      }
    });

    it('says what is wrong with a key without quoting it', () => {
      for (const [written, problem] of [
        [SECRET, /must be a table/],
        [{ name: SECRET, secret: SECRET }, /needs a name/],
        [{ ...key, algorithm: SECRET }, /not supported/],
        [{ name: 'k', secret: SECRET.slice(0, -1) }, /base64/],
        [{ ...key, file: 'one' }, /Keep one/],
        [{ file: 'two' }, /several keys/],
        [{ file: 'zone' }, /holds no key/],
        [{ file: 'absent' }, /no such file/],
      ]) {
        assert.throws(
          () => load(written),
          ({ message }) => problem.test(message) && !/c2Vj/i.test(message),
        );
      }
    });
  });
});
