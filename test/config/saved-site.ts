// A site with one of every file that an operator writes, and all that the sidecar makes of them.
import { fakeResolver } from '../protocols/dns/fake.js';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadFiles } from '../../src/daemon/files.js';
import { loadConfig } from '../../src/config/load.js';
import { formatCidr } from '../../src/base/net/ranges.js';
import { ip } from '../fixtures.js';
import { testSite } from '../smtp/session/site.js';

// Marked for a style to rewrite: «a domain name», ‹a word whose case is free›, and · where spaces may stray.
export const FILES = {
  'mxfallback.toml': `·‹domains›·=·["·«xn--bcher-kva.test»·"]·
‹mode› = "·‹enforce›·"
‹local_networks› = ["·‹2001:db8:a::/48›·"]
‹mx› = [
·{ ‹name› = "«mx1.xn--bcher-kva.test»", ‹addresses› = ["·192.0.2.10·"] },
·{ ‹name› = "«mx2.xn--bcher-kva.test»", ‹addresses› = ["·192.0.2.11·"] },
]
[·‹gate›·]
‹hold› = "·‹15s›·"
[‹dns›]
‹listen› = "·192.0.2.9:53·"
‹zones› = [{ ‹domain› = "«xn--bcher-kva.test»", ‹file› = "·site.zone·" }]
‹secondaries› = [{ ‹address› = "192.0.2.8", ‹key› = { ‹file› = "transfer.key" } }]
[‹allowlist›]
‹providers› = ["·«xn--mnchen-3ya.example»·"]
‹files› = "allowed.txt"
[‹denylist›]
‹files› = "denied.cidr"
[‹greylist›]
‹enabled› = false
‹exempt_recipients› = ["·‹ann›@«xn--bcher-kva.test»·"]
[‹access›]
‹rules› = "access.rules"
‹personal› = "personal"
[‹local_sender›]
‹files› = "users.txt"
`,
  'allowed.txt': `·«xn--mnchen-3ya.example»·
·‹2001:db8:b::/48›· # a partner
·198.51.100.0/24·
`,
  'denied.cidr': `203.0.113.0/24 ·‹reject›·
‹2001:db8:bad::/48› ·‹reject›·
`,
  'access.rules': `·‹refuse› ·‹sender› ·‹offers›@«xn--mnchen-3ya.example» ·‹5xx›·
·‹accept› ·‹helo› ·«good.xn--kln-sna.example»·
·‹refuse› ·‹helo› ·*.«xn--kln-sna.example» ·‹4xx›·
`,
  'personal/ann@xn--bcher-kva.test.rules': `·‹accept› ·‹sender› ·*@«xn--mnchen-3ya.example»·
`,
  'users.txt': `·‹ann›·
·‹bob›@«xn--kln-sna.example»·
`,
  'site.zone': `‹$origin› ·«xn--bcher-kva.test.»·
‹$ttl› ·‹1h›·
@ ·‹in› ·‹soa› ·‹ns1› ‹hostmaster› (·1 ‹15m› ‹5m› ‹4w› ‹5m›·)·
@ ·‹in› ·‹ns› ·‹ns1›·
‹ns1› ·‹in› ·‹a› ·192.0.2.9·
«www.xn--bcher-kva.test.» ·‹in› ·‹cname› ·«xn--kln-sna.example.»·
`,
  'transfer.key': `·‹key› ·"«key.xn--bcher-kva.test»" ·{·
·‹algorithm› ·«hmac-sha512»·;·
·‹secret› ·"c2VjcmV0IGZvciBhIHRlc3Q="·;·
};
`,
};

export function written(template, { name = String, word = String, gap = '' } = {}) {
  return template
    .replace(/«(.*?)»/g, (_, text) => name(text))
    .replace(/‹(.*?)›/g, (_, text) => word(text))
    .replaceAll('·', gap);
}

/** Writes every file in its clean form, but for those in `changed`. */
export function writeSite(folder, changed = {}) {
  for (const [name, template] of Object.entries(FILES)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), changed[name] ?? written(template));
  }
}

async function replies(stages) {
  const site = await testSite({}, { stages });
  const code = async (session, from, to = 'bob@xn--bcher-kva.test') => {
    session.mail(from);
    return (await session.recipient(to))?.code ?? 250;
  };
  const inbound = (helo, from, to?) => {
    site.visit('198.18.0.7', 'primary');
    return code(Object.assign(site.connect('198.18.0.7', 'secondary'), { helo }), from, to);
  };
  const local = { client: ip('127.0.0.1'), server: ip('127.0.0.1'), login: 'ann' };
  const outbound = (from) => code(site.connect('198.18.0.7', 'secondary', local), from);
  return {
    refusedSender: await inbound('a.test', 'offers@xn--mnchen-3ya.example'),
    personallyAccepted: await inbound('a.test', 'offers@xn--mnchen-3ya.example', 'ann@xn--bcher-kva.test'),
    acceptedHelo: await inbound('good.xn--kln-sna.example', 'a@a.test'),
    refusedHelo: await inbound('bad.xn--kln-sna.example', 'a@a.test'),
    user: await outbound('ann@xn--bcher-kva.test'),
    virtualUser: await outbound('bob@xn--kln-sna.example'),
    stranger: await outbound('eve@xn--bcher-kva.test'),
  };
}

export async function readSite(folder) {
  const { config, lists, zones, stages } = loadFiles(loadConfig(join(folder, 'mxfallback.toml')));
  const { name, algorithm, secret } = config.dns.secondaries[0].key;
  return {
    config,
    key: [name, algorithm, String(secret.export())],
    blocks: lists.blocks.map(([cidr, side]) => `${side} ${formatCidr(cidr)}`).sort(),
    named: lists.byName('out.xn--mnchen-3ya.example'),
    // Names in a record's data may keep their case, which means nothing in DNS.
    records: [...zones.files.values()]
      .flat()
      .map(({ owner, type, ttl, data }) => [
        owner,
        type,
        ttl,
        data.map((each) => each.toString('latin1').toLowerCase()),
      ]),
    replies: await replies(stages({ resolver: fakeResolver({}) })),
  };
}
