import assert from 'node:assert/strict';
import fc from 'fast-check';
import { parseQuery } from '../../../src/protocols/dns/query.js';
import { FORMERR, MX, opt, query, words } from '../../mx/nameserver/fixtures.js';

const seeded = { seed: 53, numRuns: 300 };
const uint16 = fc.integer({ min: 0, max: 0xffff });
const label = fc
  .uint8Array({ minLength: 1, maxLength: 60, size: 'max' })
  .map((bytes) => String.fromCharCode(...bytes));
const labels = fc.array(label, { maxLength: 4 });

describe('DNS query parser', () => {
  it('reads any name, type, class and OPT record, lowering only A to Z', () => {
    fc.assert(
      fc.property(labels, uint16, uint16, uint16, fc.boolean(), (parts, type, qclass, size, dnssecOk) => {
        const additional = [opt({ size, flags: dnssecOk ? 0x8000 : 0 })];
        const lower = (part) => part.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
        const name = `${parts.map((part) => String.fromCharCode(part.length) + lower(part)).join('')}\0`;
        assert.deepEqual(parseQuery(query(parts, type, { qclass, additional })), {
          kind: 'valid',
          signed: false,
          question: { name, type, class: qclass },
          edns: { version: 0, udpBytes: size, dnssecOk },
        });
      }),
      seeded,
    );
  });

  it('takes no part of a query for a whole one', () => {
    fc.assert(
      fc.property(labels, (parts) => {
        const whole = query(parts, MX, { additional: [opt({ options: words(10, 8, 1, 2, 3, 4) })] });
        for (let length = 0; length < whole.length; length++) {
          assert.equal(parseQuery(whole.subarray(0, length))?.rcode, length < 12 ? undefined : FORMERR);
        }
      }),
      { ...seeded, numRuns: 50 },
    );
  });

  it('accepts a name of 255 bytes and no more', () => {
    const long = (last) =>
      query(
        [63, 63, 63, last].map((length) => 'a'.repeat(length)),
        MX,
      );
    assert.equal(parseQuery(long(61)).question.name.length, 255);
    assert.equal(parseQuery(long(62)).rcode, FORMERR);
  });

  const plain = query('example.test', MX);
  const withRecords = (...additional) => query('example.test', MX, { additional });
  const malformed = {
    'no question': words(1, 0, 0, 0, 0, 0),
    'two questions': Buffer.concat([words(1, 0, 2, 0, 0, 0), plain.subarray(12), plain.subarray(12)]),
    'counts beyond the message': words(1, 0, 0xffff, 0xffff, 0xffff, 0xffff),
    'a pointer loop': words(1, 0, 1, 0, 0, 0, 0xc00c, MX, 1),
    'a label of 64 bytes': query(['a'.repeat(64)], MX),
    'bytes left over': Buffer.concat([plain, Buffer.of(0)]),
    'two OPT records': withRecords(opt(), opt()),
    'an OPT record with an owner': withRecords(Buffer.concat([Buffer.from('\x01a'), opt()])),
    'an OPT record as an answer': Buffer.concat([words(1, 0, 1, 1, 0, 0), plain.subarray(12), opt()]),
    'an option longer than its record': withRecords(opt({ options: words(10, 8, 1) })),
  };
  for (const [fault, message] of Object.entries(malformed)) {
    it(`gives FORMERR for ${fault}`, () => assert.equal(parseQuery(message).rcode, FORMERR));
  }
});
