import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { cidrOf, parseCidr } from '../../../src/base/net/ranges.js';
import { overlaps } from '../../../src/commands/doctor/mta/match-list.js';
import { dnsNotes, mxLeftOut } from '../../../src/commands/init/changes.js';
import { interview } from '../../../src/commands/init/interview.js';
import { clientNotes, without } from '../../../src/commands/init/networks.js';
import { makePool } from '../../../src/commands/init/pool.js';
import { allHosts } from '../../../src/commands/init/present-mx.js';
import { resolverSchema } from '../../../src/config/sections/resolver.js';
import { ip, savedForms, scratch, SEED } from '../../fixtures.js';
import { hostWith, serveZone } from './site.js';

const [OLD, NEW, OLD6, NEW6] = ['192.0.2.10', '192.0.2.11', '2001:db8::10', '2001:db8::11'];
const zoneWith = (...addresses) => ({
  'example.test': ['mail.example.test'],
  'mail.example.test': addresses,
});

async function read(host, zone = zoneWith(OLD), given = {}, terminal?) {
  const { server, close } = await serveZone(zone);
  const resolver = resolverSchema.parse({ servers: server });
  const flags = { domains: [], addresses: [], networks: [], ...given };
  const answers = await interview(flags, host, resolver, terminal).finally(close);
  const { hosts } = makePool(answers.domains[0], answers.addresses, allHosts(answers.survey));
  const left = [...answers.left, ...mxLeftOut(hosts, answers.survey)];
  return {
    ...answers,
    mx: hosts.map(({ name, addresses }) => [name, ...addresses.map(({ text }) => text)].join(' ')),
    why: Object.fromEntries(left.map(({ what, why }) => [what, why])),
    notes: [...dnsNotes(hosts, answers.survey)].join('\n'),
  };
}

describe('what init reads from the host', () => {
  it('keeps the one MX of an ordinary host, with both families', async () => {
    const { domains, mx, networks, delimiter, notes } = await read(
      hostWith(['172.17.0.1', OLD, NEW6, OLD6], { recipient_delimiter: '+-' }),
      zoneWith(OLD, OLD6),
    );
    assert.deepEqual(
      [domains, mx, networks, delimiter, notes],
      [['example.test'], [`mail.example.test ${OLD} ${OLD6}`], [], '+-', ''],
    );
  });

  it('makes the present MX the secondary, which does not refuse while we observe', async () => {
    const { mx } = await read(hostWith([OLD, NEW, OLD6, NEW6]), zoneWith(OLD, OLD6));
    assert.deepEqual(mx, [`mx1.example.test ${NEW} ${NEW6}`, `mail.example.test ${OLD} ${OLD6}`]);
  });

  it('does not give up mail over IPv6 for a gate, and warns if told to', async () => {
    const [host, zone] = [hostWith([NEW, OLD, OLD6]), zoneWith(OLD, OLD6)];
    const { mx, why } = await read(host, zone);
    assert.deepEqual(mx, [`mail.example.test ${OLD} ${OLD6}`]);
    assert.match(why[NEW], /same families/);
    const told = await read(host, zone, { addresses: [ip(NEW), ip(OLD)] });
    assert.match(told.notes, /WARNING: mail for example.test can come over IPv6 today/);
    assert.match(told.why[`mail.example.test (${OLD}, ${OLD6})`], /the new MX records replace/);
  });

  it('names each address that it leaves out, with the reason', async () => {
    const addresses = [OLD, NEW, '10.8.0.1', OLD6, { text: NEW6, temporary: true }];
    const { mx, why } = await read(
      hostWith(addresses, { inet_interfaces: `${OLD} 10.8.0.1 [${OLD6}] [${NEW6}]` }),
    );
    assert.deepEqual(mx, [`mail.example.test ${OLD}`]);
    assert.match(why[NEW], /inet_interfaces/);
    assert.match(why['10.8.0.1'], /not public/);
    assert.match(why[OLD6], /no AAAA/);
    assert.match(why[NEW6], /temporary/);
  });

  for (const [sign, name, settings, own] of [
    ['myhostname', 'in.other.test', { myhostname: 'in.other.test' }, []],
    ['proxy_interfaces', 'in.other.test', { proxy_interfaces: OLD }, []],
    ['its IPv6 address', 'in.other.test', {}, [OLD6]],
    ['a name in its own domain', 'in.example.test', {}, []],
  ]) {
    it(`knows its MX behind NAT by ${sign}, and takes the routed inner address`, async () => {
      const host = hostWith(['172.17.0.1', { text: '10.0.0.5', routed: true }, ...own], settings);
      const { mx, notes } = await read(host, { 'example.test': [name], [name]: [OLD, ...own] });
      assert.deepEqual(mx, [[name, '10.0.0.5', ...own].join(' ')]);
      assert.equal(notes, `It is assumed that NAT leads from ${OLD} (${name}) to 10.0.0.5.`);
    });
  }

  it('takes the domains whose mail comes here, and names the others', async () => {
    const host = hostWith([OLD], {
      virtual_mailbox_domains: 'inline:{ shop.test=1, moved.test=1 } mysql:/etc/postfix/domains.cf',
      relay_domains: '!no.test no.test friend.test .sub.test broken.test /no/such/file',
      virtual_alias_domains: '!no.test no.test friend.test .sub.test broken.test',
    });
    const { domains, why, notes } = await read(host, {
      ...zoneWith(OLD),
      'shop.test': ['mail.example.test', 'backup.test'],
      'moved.test': ['backup.test'],
      'friend.test': ['backup.test', 'mail.example.test'],
      'backup.test': ['198.51.100.1'],
    });
    assert.deepEqual(domains, ['example.test', 'shop.test', 'broken.test']);
    assert.match(notes, /MX records of broken.test could not be looked up/);
    for (const [what, reason] of Object.entries({
      'moved.test': /the MX is backup.test/,
      'friend.test': /only a backup MX/,
      'mail.example.test': /no MX record/,
      localhost: /local mail/,
      'no.test': /excluded/,
      '.sub.test': /not the name of one domain/,
      'mysql:/etc/postfix/domains.cf': /cannot be listed/,
      relay_domains: /no such file/,
      'backup.test (198.51.100.1)': /not judged/,
    }))
      assert.match(why[what] ?? '', reason, what);
  });

  it('reads a table of aliases in every form that it is saved in', async () => {
    const file = join(scratch(), 'virtual');
    const zone = { ...zoneWith(OLD), 'shop.test': ['mail.example.test'] };
    for (const [form, bytes] of Object.entries(savedForms('Shop.TEST x\n# old.test\nann@shop.test ann\n'))) {
      writeFileSync(file, bytes);
      const { domains } = await read(hostWith([OLD], { virtual_alias_domains: `hash:${file}` }), zone);
      assert.deepEqual(domains, ['example.test', 'shop.test'], form);
    }
  });

  it('takes the domain of a site that has no MX records yet', async () => {
    const { domains, mx } = await read(hostWith([OLD]), {});
    assert.deepEqual([domains, mx], [['example.test'], [`mx1.example.test ${OLD}`]]);
  });

  it('stops, with the reasons, where no domain or no address is left', async () => {
    const moved = { 'example.test': ['other.test'], 'other.test': ['198.51.100.1'] };
    await assert.rejects(
      read(hostWith([OLD]), moved),
      /needs --domain[^]*example.test: the MX is other.test/,
    );
    const deaf = hostWith([OLD], { inet_interfaces: 'loopback-only' });
    await assert.rejects(read(deaf), /needs --address[^]*192.0.2.10: not in inet_interfaces/);
  });

  it('gives a new host no name that another MX has', async () => {
    const zone = { ...zoneWith(OLD), 'example.test': ['mail.example.test', 'mx1.example.test'] };
    const { mx, why } = await read(hostWith([OLD, NEW]), { ...zone, 'mx1.example.test': ['198.51.100.1'] });
    assert.deepEqual(mx, [`mx2.example.test ${NEW}`, `mail.example.test ${OLD}`]);
    assert.match(why['mx1.example.test (198.51.100.1)'], /drop it/);
  });

  it('takes mynetworks without its exceptions, and never the whole Internet', async () => {
    const mynetworks = '127.0.0.0/8 !10.0.0.0/25 10.0.0.0/24 [2001:db8:7::]/48 0.0.0.0/0 ldap:/etc/nets.cf';
    const { networks, why } = await read(hostWith([OLD], { mynetworks }), zoneWith(OLD), {
      networks: ['198.18.0.0/24'],
    });
    assert.deepEqual(networks, ['10.0.0.128/25', '2001:db8:7::/48', '198.18.0.0/24']);
    assert.match(why['0.0.0.0/0'], /strangers/);
    assert.match(why['10.0.0.0/25'], /excluded/);
    assert.match(why['ldap:/etc/nets.cf'], /local_networks/);
    const relaying = hostWith([], { smtpd_relay_restrictions: 'check_client_access hash:/etc/a, reject' });
    assert.match(clientNotes(relaying).join(), /^If hash:\/etc\/a lets clients relay/);
  });

  it('offers each proposal at a terminal, and names what the answers pass over', async () => {
    const [offers, typed] = [[], [undefined, [OLD], []]];
    const ask = async (_, parse, { taken }) => parse(typed[offers.push(taken) - 1] ?? taken);
    const host = hostWith([OLD, NEW], { mynetworks: '10.0.0.0/24' });
    const { mx, networks, why } = await read(host, zoneWith(OLD), {}, { ask });
    assert.deepEqual(offers, [['example.test'], [NEW, OLD], ['10.0.0.0/24']]);
    assert.deepEqual([mx, networks], [[`mail.example.test ${OLD}`], []]);
    for (const what of [NEW, '10.0.0.0/24']) assert.match(why[what], /not among those that you named/);
  });

  it('cuts exactly the holes out of a network', () => {
    const block = fc.tuple(fc.nat(255), fc.integer({ min: 24, max: 32 }));
    const property = fc.property(block, fc.array(block, { maxLength: 4 }), (whole, some) => {
      const [outer, ...holes] = [whole, ...some].map(([last, bits]) => parseCidr(`10.0.0.${last}/${bits}`));
      const parts = without(outer, holes);
      for (let last = 0; last < 256; last++) {
        const holds = (cidr) => overlaps(cidr, cidrOf(ip(`10.0.0.${last}`)));
        assert.equal(parts.some(holds), holds(outer) && !holes.some(holds));
      }
    });
    fc.assert(property, { ...SEED, numRuns: 40 });
  });
});
