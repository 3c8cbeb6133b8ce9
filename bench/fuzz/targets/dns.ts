// Queries to our name server, resolvers' answers, signatures, and zone files.
import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { loadZones } from '../../../src/mx/nameserver/load.js';
import { createResponder } from '../../../src/mx/nameserver/responder.js';
import { readAnswer, respondsTo } from '../../../src/protocols/dns/answer.js';
import { MAX_TTL, toName, TYPE } from '../../../src/protocols/dns/protocol.js';
import { splitTsig } from '../../../src/protocols/dns/tsig-record.js';
import { signRequest, verifyRequest } from '../../../src/protocols/dns/tsig.js';
import { pool, testConfig } from '../../../test/fixtures.js';
import {
  ANY,
  AXFR,
  HEAD,
  MX,
  mxSet,
  opt,
  query,
  SOA,
  words,
  zones,
} from '../../../test/mx/nameserver/fixtures.js';
import { isConfigError, saved, type Targets } from '../target.js';

const NOW = Date.UTC(2030, 0, 1);
const KEY = {
  name: 'transfer',
  algorithm: 'hmac-sha256',
  secret: createSecretKey(Buffer.alloc(32, 7)),
} as const;
const EVERY_TYPE = readFileSync('test/mx/nameserver/every-type.zone', 'utf8');
const sign = (message: Buffer) => signRequest(message, KEY, NOW);
const REQUEST = query('example.test', SOA);
const RESPONSE = query('example.test', SOA, { flags: 0x8400 });
const verified = verifyRequest(sign(REQUEST).message, [KEY], NOW);

const zoneFile = saved('zone', EVERY_TYPE);
saved('included', 'inc A 192.0.2.77\n');
const config = testConfig({
  mx: pool(2).map((host, at) => ({ ...host, name: `pool${at}.example.test` })),
  dns: { listen: '127.0.0.1', zones: { domain: 'example.test', file: zoneFile } },
});
const responderFor = (settings: object) =>
  createResponder({
    zones: { ...zones, ...settings, rateLimit: undefined, secondaries: [{ key: KEY }] },
    currentMx: () => mxSet,
    onMxQuery: () => {},
    onError: assert.fail,
    now: () => NOW,
  });
const responder = responderFor({ files: loadZones(config).files });

function answers({ respond }: typeof responder, message: Buffer, transport: 'udp' | 'tcp'): Buffer[] {
  const result = respond(message, transport, '192.0.2.1');
  const responses = Buffer.isBuffer(result)
    ? [result]
    : result
      ? [...{ [Symbol.iterator]: () => result }]
      : [];
  for (const response of responses) {
    assert.equal(response.readUInt16BE(0), message.readUInt16BE(0));
    assert.ok(response[2]! & 0x80, 'a response has QR set');
    assert.ok(response.length <= (transport === 'udp' ? 1232 : 65_535), 'a response fits its transport');
    assert.notEqual(splitTsig(response), 'malformed');
  }
  return responses;
}

/** The data of an answer of each type. The question's name is at offset 12. */
const DATA = {
  A: 'c0000201',
  AAAA: '20010db8000000000000000000000001',
  MX: '000a026d78c00c',
  TXT: '026162016300',
  PTR: '02612ec00c',
  CNAME: '0161c00c',
};
const record = (owner: string, type: number, data: string): Buffer =>
  Buffer.concat([
    Buffer.from(owner, 'hex'),
    words(type, 1, 0, 300, data.length / 2),
    Buffer.from(data, 'hex'),
  ]);

function answerOf(type: number, answers: Buffer[], authority: Buffer[] = []): Buffer {
  const head = words(0x1234, 0x8180, 1, answers.length, authority.length, 0);
  return Buffer.concat([head, query('example.test', type).subarray(head.length), ...answers, ...authority]);
}

export const targets: Targets = {
  'dns-query': {
    samples: [
      query('Example.TEST', MX),
      query('mx1.example.test', ANY, { additional: [opt({ options: words(10, 4, 1, 2) })] }),
      query('a.b.second.test', 1, { additional: [opt()] }),
      sign(query('second.test', AXFR)).message,
      sign(query('example.test', MX, { additional: [opt()] })).message,
    ],
    run: (bytes) => answers(responder, bytes, 'udp').length + answers(responder, bytes, 'tcp').length,
  },
  'dns-answer': {
    samples: [
      ...Object.entries(DATA).map(([type, data]) => answerOf(TYPE[type], [record('c00c', TYPE[type], data)])),
      answerOf(TYPE.A, [record('c00c', TYPE.CNAME, DATA.CNAME), record(DATA.CNAME, TYPE.A, DATA.A)]),
      answerOf(TYPE.A, [], [record('c00c', SOA, `0000${'0000003c'.repeat(5)}`)]),
    ],
    run(bytes) {
      const questions = Object.keys(DATA).map((type) => ({ name: toName('example.test'), type }));
      const question = questions.find((each) => respondsTo(bytes, 0x1234, each));
      if (!question) return false;
      const lookup = readAnswer(bytes, question);
      if (lookup.kind === 'failed') return false;
      assert.ok((lookup.ttl ?? 0) <= MAX_TTL);
      // Only a TXT record may hold any byte.
      for (const each of lookup.kind === 'found' && question.type !== 'TXT' ? lookup.records : [])
        assert.match(each.exchange ?? each, /^[!-~]*$/);
      return true;
    },
  },
  tsig: {
    samples: [sign(REQUEST).message, verified.sign(RESPONSE, NOW)],
    run(bytes) {
      const asRequest = verifyRequest(bytes, [KEY], NOW);
      if (asRequest.kind !== 'unsigned')
        assert.notEqual(splitTsig(asRequest.sign(RESPONSE, NOW)), 'malformed');
      const asResponse = sign(REQUEST).checkResponse(bytes, NOW);
      // Nothing passes but what was signed.
      if (asRequest.kind === 'valid') assert.deepEqual(splitTsig(bytes).bare, REQUEST);
      if (asResponse === undefined) assert.deepEqual(splitTsig(bytes).bare, RESPONSE);
      return asRequest.kind === 'valid' || asResponse === undefined;
    },
  },
  zone: {
    samples: [
      EVERY_TYPE,
      `${HEAD}$GENERATE 1-4/2 h\${0,3,x} A 192.0.2.$\n$INCLUDE included sub\n$ORIGIN in\n* 5m IN TXT ( "a\\065" ; c\n b )\n`,
      `${HEAD}l LOC 52 22 23.000 N 4 53 32.000 E -2.00m 1m 10000m 10m\ns HTTPS 1 . alpn=h2,h3 port=443 ipv6hint=2001:db8::1\n`,
      `${HEAD}u TYPE999 \\# 2 abcd\nm MX \\# 3 000100\nc CNAME ns1\nd NS ns.d\nns.d A 192.0.2.8\n`,
    ],
    declared: isConfigError,
    // $GENERATE may make 250,000 records.
    patience: 20,
    run(bytes) {
      saved('zone', bytes);
      // What was loaded can be served.
      return answers(responderFor(loadZones(config)), sign(query('example.test', AXFR)).message, 'tcp')
        .length;
    },
  },
};
