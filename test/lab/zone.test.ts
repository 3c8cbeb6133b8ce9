import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { lowerCase, toName, toText } from '../../src/protocols/dns/protocol.js';
import { parseZoneFile } from '../../src/protocols/dns/zonefile/parse.js';
import { addSite, describeLab, startSidecar } from './harness/index.js';
import { startNsd } from './harness/nsd.js';

const FILE = 'test/mx/nameserver/every-type.zone';
const [DOMAIN, NSD] = ['example.test', '192.0.2.3'];
const USUAL_TYPES = [1, 2, 5, 6, 15, 16, 28, 43];

/** Every name of the zone, those above it and some below it, with its own types and the usual ones. */
function questions() {
  const asked = new Set(['elsewhere.test TYPE1', 'test TYPE2']);
  for (const { owner, type } of parseZoneFile(FILE, toName(DOMAIN))) {
    for (let name = toText(owner); name.endsWith(DOMAIN); name = name.slice(name.indexOf('.') + 1)) {
      for (const each of [name, `x.${name}`, `LonGer.y.${name.toUpperCase()}`, name.replace('*', 'z')]) {
        for (const number of [type, ...USUAL_TYPES]) asked.add(`${each} TYPE${number}`);
      }
    }
  }
  return [...asked];
}

/** A record that dig printed in generic form, with the MX set and the serial put aside. */
function comparable(line) {
  const [owner, ttl, , type, , , ...hex] = line.toLowerCase().split(/\s+/);
  if (owner === `${DOMAIN}.` && type === 'type15') return 'the MX set';
  let data = Buffer.from(hex.join(''), 'hex');
  // NSD compresses the names of these types against the question, so they take its case.
  if (/^type(2|5|6|12|14|15)$/.test(type)) data = Buffer.from(lowerCase(data.toString('latin1')), 'latin1');
  if (type === 'type6') data.fill(0, data.length - 20, data.length - 16);
  return `${owner} ${ttl} ${type} ${data.toString('hex')}`;
}

/** One of dig's reports. */
function digest(report) {
  const section = (name) => {
    const lines = new RegExp(`;; ${name} SECTION:\n(.*?)(\n\n|$)`, 's').exec(report)?.[1].split('\n') ?? [];
    const records = lines.map(comparable);
    return records
      .filter((record, index) => !record.endsWith('MX set') || record !== records[index - 1])
      .sort();
  };
  const authority = section('AUTHORITY');
  return {
    question: /QUESTION SECTION:\n;(.*)/.exec(report)[1],
    status: /status: (\w+)/.exec(report)[1],
    flags: /;; flags: ([^;]*)/.exec(report)[1],
    answer: section('ANSWER'),
    authority,
    // Only a referral needs its additional records.
    glue: authority.some((record) => record.includes(' type2 ')) ? section('ADDITIONAL') : [],
  };
}

describeLab('a zone file, served by NSD and by us', (lab) => {
  let site, client;

  before(async () => {
    const text = readFileSync(FILE, 'utf8');
    site = await addSite(lab, { size: 2, ipv6: false });
    client = await lab.host('nsd', { addresses: [NSD] });
    site.host.writeFile('/etc/mxfallback/zone', text);
    const dns = {
      listen: site.nameserver,
      zones: { domain: DOMAIN, file: 'zone' },
      rate_limit: { responses_per_second: 0 },
    };
    await Promise.all([
      startSidecar(site.host, site.config({ dns, gate: { backend: 'smtp' } })),
      startNsd(client, { domain: DOMAIN, text, extra: ['minimal-responses: yes'] }),
      client.install('bind9-dnsutils'),
    ]);
  });

  async function askAll(server, asked, options) {
    const command = ['dig', `@${server}`, '+norecurse', '+unknownformat', '+nocookie', ...options, '-f', '-'];
    const { stdout } = await client.run(command, { input: `${asked.join('\n')}\n` });
    return stdout.split(';; Got answer:').slice(1).map(digest);
  }

  for (const [how, options, every] of [
    ['with EDNS', [], 1],
    ['without EDNS, and over TCP when that is too small', ['+noedns'], 3],
  ] as const) {
    it(`gives the same answers ${how}`, async () => {
      const asked = questions().filter(
        (question, index) => index % every === 0 || question.startsWith('sel.'),
      );
      const [ours, theirs] = await Promise.all(
        [site.nameserver, NSD].map((at) => askAll(at, asked, options)),
      );
      assert.deepEqual([ours.length, theirs.length], [asked.length, asked.length]);
      const differing = ours.flatMap((answer, index) =>
        JSON.stringify(answer) === JSON.stringify(theirs[index]) ? [] : index,
      );
      const pick = (answers) => differing.slice(0, 5).map((index) => answers[index]);
      assert.deepEqual(pick(ours), pick(theirs));
      assert.deepEqual(
        new Set(ours.map(({ status }) => status)),
        new Set(['NOERROR', 'NXDOMAIN', 'REFUSED']),
      );
      assert.ok(ours.some(({ glue }) => glue.length > 0));
    });
  }
});
