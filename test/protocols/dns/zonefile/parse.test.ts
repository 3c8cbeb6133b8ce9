import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { toName, toText } from '../../../../src/protocols/dns/protocol.js';
import { parseZoneFile } from '../../../../src/protocols/dns/zonefile/parse.js';
import { savedForms, scratch, SEED } from '../../../fixtures.js';

const EVERY_TYPE = readFileSync('test/mx/nameserver/every-type.zone', 'utf8');
const folder = scratch();

function parse(zone, others = {}) {
  for (const [name, text] of Object.entries({ zone, ...others })) writeFileSync(join(folder, name), text);
  return parseZoneFile(join(folder, 'zone'), toName('example.test'));
}

const outline = (...args) => parse(...args).map(({ owner, ttl }) => `${toText(owner)} ${ttl}`);
const dataOf = (record) => parse(`@ 1 ${record}`)[0].data;
const escaped = (bytes) => [...bytes].map((byte) => `\\${String(byte).padStart(3, '0')}`).join('');

describe('zone file parser', () => {
  for (const [form, bytes] of Object.entries(savedForms(EVERY_TYPE))) {
    it(`reads a file with ${form} like a clean one`, () => assert.deepEqual(parse(bytes), parse(EVERY_TYPE)));
  }

  it('takes the TTL from $TTL, else from the SOA or the record before', () => {
    assert.deepEqual(outline('a 1w2D TXT x\n TXT y\n$ttl 90\nb IN 5 TXT x\nc TXT x'), [
      'a.example.test 777600',
      'a.example.test 777600',
      'b.example.test 5',
      'c.example.test 90',
    ]);
    assert.equal(outline('@ SOA a b 1 2 3 4 55\na 9 TXT x\nb TXT x')[2], 'b.example.test 55');
  });

  it('includes a file under its own origin, and goes on with the old origin and owner', () => {
    assert.deepEqual(
      outline('$TTL 1\n$ORIGIN in\na TXT x\n$INCLUDE "a part" sub\n TXT y\nb TXT x', {
        'a part': '@ TXT x\n$ORIGIN other.example.test.\nc TXT x',
      }),
      ['a.in', 'sub.in', 'c.other', 'a.in', 'b.in'].map((name) => `${name}.example.test 1`),
    );
    assert.throws(() => parse('\n\n$INCLUDE part', { part: '\n@ 1 A x' }), /part:2: "x" is not an IPv4/);
  });

  it('expands $GENERATE', () => {
    const data = (text) => parse(text).map(({ owner, type, data }) => [owner, type, data]);
    assert.deepEqual(
      data('$GENERATE 9-11/2 h${1,3,x}-$$ 1 IN MX "$ m${-9}"'),
      data('h00a-\\$ 1 MX 9 m0\nh00c-\\$ MX 11 m2'),
    );
  });

  it('turns international names into their ASCII form', () => {
    const [{ owner, data }] = parse('_dmarc.BÜCHER 1 CNAME 例え。test.');
    assert.deepEqual(
      [toText(owner), toText(data.toString('latin1'))],
      ['_dmarc.xn--bcher-kva.example.test', 'xn--r8jz45g.test'],
    );
  });

  it('reads generic data and rare spellings like the usual form', () => {
    assert.deepEqual(dataOf('MX \\# 5 000a 0141 00'), dataOf('MX 10 a.'));
    assert.deepEqual(dataOf('AAAA ::192.0.2.1'), dataOf('AAAA ::c000:201'));
    assert.equal(dataOf('SVCB 1 . alpn="a\\\\,b,c"').toString('hex'), '0001000001000603612c620163');
  });

  it('keeps every byte of a text of any length, in strings of up to 255', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 800, size: 'max' }), (bytes) => {
        const pieces = [];
        for (
          let rest = dataOf(`TXT "${escaped(bytes)}"`);
          rest.length > 0;
          rest = rest.subarray(1 + rest[0])
        ) {
          pieces.push(rest.subarray(1, 1 + rest[0]));
        }
        assert.deepEqual(Buffer.concat(pieces), Buffer.from(bytes));
        assert.equal(pieces.length, Math.ceil(bytes.length / 255) || 1);
      }),
      SEED,
    );
  });

  it('reads a record alike however blanks, comments and line breaks part it', () => {
    const gaps = fc.array(fc.constantFrom(' ', '\t', '\n', ' ; "(\n', ' ( ) '), {
      minLength: 4,
      maxLength: 4,
    });
    fc.assert(
      fc.property(gaps, ([a, b, c, d]) =>
        assert.deepEqual(dataOf(`SRV (1${a}2${b}3${c}x${d})`), dataOf('SRV 1 2 3 x')),
      ),
      SEED,
    );
  });

  it('reads a damaged record or names its line, and never fails in another way', () => {
    const lines = fc.constantFrom(...EVERY_TYPE.split('\n'), '$GENERATE 1-3 a${1,2,x} MX "$ b"');
    const junk = fc.string({ unit: fc.constantFrom(...'"()\\;$.@ 09=,#-{}ü'), maxLength: 3 });
    fc.assert(
      fc.property(lines, fc.nat(90), fc.nat(6), junk, (line, at, cut, added) => {
        try {
          parse(`@ 1 TXT x\n${line.slice(0, at)}${added}${line.slice(at + cut)}`);
        } catch (error) {
          assert.match(String(error), /^ConfigError: .*zone:2: /);
        }
      }),
      { ...SEED, numRuns: 2000 },
    );
  });

  for (const [line, problem] of [
    ['a A 192.0.2.256', /not an IPv4 address/],
    ['a A 192.0.2.1 # web', /"#" is left over/],
    ['# web', /Start a comment with ";"/],
    [' www A 192.0.2.1', /"www" is not a known record type. Start a name in the first column/],
    ['a MX mail', /"mail" is not a number/],
    ['a MX 10', /ends where a name should follow/],
    ['a TXT "open', /quote is not closed/],
    ['a TXT ( "x"\nb TXT y', /never closed/],
    ['a TXT x )', /closes nothing/],
    ['a TXT “v=spf1 -all”', /straight quotes/],
    ['a TXT "gr\ufffdn"', /UTF-8/],
    ['a TXT \\256', /not an escape/],
    ['\x1b[0ma A 192.0.2.1', /control characters/],
    ['a..b A 192.0.2.1', /1 to 63 characters/],
    [`${'a.'.repeat(121)}a A 192.0.2.1`, /up to 255 bytes/],
    ['a 1y A 192.0.2.1', /"1y" is not a time/],
    ['a CH TXT x', /Use IN/],
    ['a DNAME b', /DNAME is not served/],
    ['a RRSIG A 13 2 1', /signed zone/],
    ['a TYPE47 \\# 0', /NSEC belongs to a signed zone/],
    ['a TYPE255 \\# 0', /not a type of data/],
    ['a TYPE999 1', /RFC 3597/],
    ['a TYPE999 \\# 2 00', /1 bytes, not 2/],
    ['a CNAME \\# 2 c00c', /does not fit/],
    ['a DS 1 13 2 abcd', /digest of 32 bytes/],
    ['a LOC 91 N 0 E 0m', /not a location/],
    ['a HTTPS 1 . mandatory=port', /absent/],
    ['$INCLUDE zone', /includes itself/],
    ['$INCLUDE absent', /no such file/],
    ['$GENERATE 1-2/0 a$ TXT x', /not a range/],
    ['$GENERATE 1-2 ${0,0,n} TXT x', /Use the base/],
    ['$DATE 2030', /not a directive/],
  ]) {
    it(`names the line of ${JSON.stringify(line.slice(0, 30))}`, () => {
      assert.throws(() => parse(`@ 1 TXT x\n${line}`), new RegExp(`zone:2: .*${problem.source}`));
    });
  }

  it('lists up to 20 problems', () => {
    assert.throws(() => parse('a 1 A x\n'.repeat(30)), /zone:20: .*\nStopped after 20 problems\.$/);
  });
});
