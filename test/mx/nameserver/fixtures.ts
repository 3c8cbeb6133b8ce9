/** Zones, raw queries and a strict reader of responses for the DNS tests. */
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Packet } from 'dns2';
import { loadZones } from '../../../src/mx/nameserver/load.js';
import { scratch, testConfig } from '../../fixtures.js';

export const [A, NS, SOA, MX, TXT, AAAA, OPT, DS, AXFR, ANY] = [1, 2, 6, 15, 16, 28, 41, 43, 252, 255];
export const [NOERROR, FORMERR, SERVFAIL, NXDOMAIN, NOTIMP, REFUSED, BADVERS] = [0, 1, 2, 3, 4, 5, 16];

export const zones = {
  domains: ['example.test', 'second.test', 'inner.sub.example.test'],
  hosts: [
    { name: 'mx1.example.test', addresses: ['192.0.2.10', '2001:db8::10'] },
    { name: 'mx2.pool.example.test', addresses: ['192.0.2.11'] },
    { name: 'mx3.outside.test', addresses: ['192.0.2.12'] },
  ],
  nameservers: [
    { name: 'ns1.example.test', addresses: ['192.0.2.9'] },
    { name: 'ns2.outside.test', addresses: [] },
  ],
};

export const mxSet = { serial: 7, ttl: 600, names: zones.hosts.map(({ name }) => name) };

export function words(...values) {
  return Buffer.from(values.flatMap((value) => [value >> 8, value & 0xff]));
}

export function opt({ size = 1232, version = 0, flags = 0, options = Buffer.alloc(0) } = {}) {
  return Buffer.concat([Buffer.of(0), words(OPT, size, version, flags, options.length), options]);
}

/** The name is dotted text, or a list of labels that may hold any byte. */
export function query(name, type, { id = 0x1234, flags = 0, qclass = 1, additional = [] } = {}) {
  const labels = Array.isArray(name) ? name : name.split('.').filter(Boolean);
  return Buffer.concat([
    words(id, flags, 1, 0, 0, additional.length),
    ...labels.flatMap((label) => [Buffer.of(label.length), Buffer.from(label, 'latin1')]),
    Buffer.of(0),
    words(type, qclass),
    ...additional,
  ]);
}

export function framed(message) {
  return Buffer.concat([words(message.length), message]);
}

function describeRecord(record) {
  const data = {
    [A]: `A ${record.address}`,
    [AAAA]: `AAAA ${record.address}`,
    [NS]: `NS ${record.ns}`,
    [MX]: `MX ${record.priority} ${record.exchange}`,
    5: `CNAME ${record.domain}`,
    33: `SRV ${record.priority} ${record.weight} ${record.port} ${record.target}`,
    [SOA]: `SOA ${record.primary} ${record.admin} ${record.serial}`,
  }[record.type];
  return `${record.name} ${record.ttl} ${data}`;
}

/** Unlike Packet.parse, this fails on a broken record and on bytes left over. */
export function read(response) {
  const reader = new Packet.Reader(response);
  const header = Packet.Header.parse(reader);
  const take = (count, part) => Array.from({ length: count }, () => part.parse(reader));
  const questions = take(header.qdcount, Packet.Question);
  const answer = take(header.ancount, Packet.Resource);
  const authority = take(header.nscount, Packet.Resource);
  const additional = take(header.arcount, Packet.Resource);
  assert.equal(reader.offset, response.length * 8);
  const edns = additional.find(({ type }) => type === OPT);
  return {
    ...header,
    rcode: header.rcode | ((edns?.extendedRcode ?? 0) << 4),
    name: questions[0]?.name,
    answer: answer.map(describeRecord),
    authority: authority.map(describeRecord),
    additional: additional.filter((record) => record !== edns).map(describeRecord),
    edns,
  };
}

export const HEAD = '$TTL 1h\n@ SOA ns1 hostmaster 1 2h 1h 1w 5m\n@ NS ns1\nns1 A 192.0.2.9\n';

/** Writes the files, of which `zone` is example.test's, and loads a configuration that names it. */
export function loadWith(files, { dns = {}, ...changes } = {}) {
  const folder = scratch();
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  const section = { listen: '127.0.0.1', zones: { domain: 'example.test', file: 'zone' }, ...dns };
  return loadZones(testConfig({ ...changes, dns: section }, join(folder, 'site.toml')));
}
