import assert from 'node:assert/strict';
import { checkReverseDns } from '../../../src/commands/doctor/reverse-dns.js';
import { testConfig } from '../../fixtures.js';
import { fakeResolver } from '../../protocols/dns/fake.js';

const config = testConfig({
  mx: [{ name: 'mail.example.test', addresses: ['192.0.2.10'] }],
  gate: { backend: 'none' },
  evidence: {},
});
const [ROOT, ITS, OURS] = ['a.root-servers.net', '1.100.51.198.in-addr.arpa', '10.2.0.192.in-addr.arpa'];
const [forward, named] = [{ [ROOT]: { A: ['198.51.100.1'] } }, { PTR: ['host.test'] }];

describe('reverse lookups for evidence', () => {
  for (const [what, zone, wanted] of [
    ['works, though this host has no name', { ...forward, [ITS]: named }, /^$/],
    ['knows only our own names', { [OURS]: named }, /^$/],
    ['is dead', { [ROOT]: 'timeout', [OURS]: 'timeout' }, /^warning .*does not answer.*timeout/],
    ['fails for strangers', { ...forward, [ITS]: 'SERVFAIL', [OURS]: named }, /^warning .*SERVFAIL/],
    ['denies every name', { ...forward, [OURS]: named }, /^warning .*has no name/],
    ['has nothing to be tried on', {}, /^note .*not tried/],
  ]) {
    it(`judges a resolver that ${what}`, async () => {
      const notes = [];
      for await (const note of checkReverseDns({ config, resolver: fakeResolver(zone) })) notes.push(note);
      assert.match(notes.map((note) => `${note.severity} ${note.message ?? note.skipped}`).join(), wanted);
    });
  }
});
