// The files that a postmaster writes, and the SPF records that become lists.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { type Cidr, formatCidr, parseCidr } from '../../../src/base/net/ranges.js';
import { decodeText } from '../../../src/base/text.js';
import { parseConfigText } from '../../../src/config/load.js';
import { tsigKey } from '../../../src/config/sections/tsig-key.js';
import { parseUsers } from '../../../src/config/sections/users.js';
import { parseList } from '../../../src/gate/lists/parse.js';
import { objectionTo } from '../../../src/gate/lists/plausible.js';
import { expandSpf } from '../../../src/gate/lists/spf-ranges.js';
import { parseRules } from '../../../src/smtp/stages/access/parse.js';
import { clientQuery } from '../../../src/smtp/stages/access/query.js';
import { RuleSet } from '../../../src/smtp/stages/access/rule-set.js';
import { ip, savedForms } from '../../../test/fixtures.js';
import { fakeResolver } from '../../../test/protocols/dns/fake.js';
import { FOLDER, isConfigError, saved, type Targets } from '../target.js';

const example = (name: string): string => readFileSync(join('examples', name), 'utf8');
const keySchema = tsigKey(z.string());
const USERS = 'alice\nbob@example.test # note\n@other.test\n"a b"@example.test\n';
const MORE_KEYS = `domains = ["example.test"]
mx = [{ name = "a.example.test", addresses = ["192.0.2.1"] }, { name = "b.example.test", addresses = ["192.0.2.2"] }]
[gate]
hold = "10s"
capacity = 1000
[milter]
listen = "unix:/run/milter.sock"
[policy]
listen = "[::1]:10031"
`;

function assertBlocks(cidrs: readonly Cidr[]): void {
  for (const cidr of cidrs.slice(0, 100)) assert.match(formatCidr(cidr), /^[\da-f.:/]+$/);
  for (const { first, last, prefix, family } of cidrs) {
    const size = 1n << BigInt((family === 4 ? 32 : 128) - prefix);
    assert.ok(first % size === 0n && last === first + size - 1n, 'a block is what its prefix says');
  }
}

function list(bytes: Buffer): boolean {
  const { addresses, warnings } = parseList(decodeText(bytes), 'allow', 'list');
  assertBlocks(addresses.map(({ cidr }) => cidr));
  for (const warning of warnings) assert.match(warning, /^list:[^\n]{1,2000}$/);
  return warnings.length === 0;
}

export const targets: Targets = {
  config: {
    samples: [example('two-addresses.toml'), example('six-addresses.toml'), MORE_KEYS],
    declared: isConfigError,
    run: (bytes) => parseConfigText(decodeText(bytes), join(FOLDER, 'site.toml')),
  },
  'key-file': {
    samples: [
      '# a\nkey "transfer" { /* b */\n\talgorithm hmac-sha256; // c\n\tsecret "AAAA//AAAAAAAAAAAAAAAA==";\n};\n',
    ],
    run: (bytes) => keySchema.safeParse({ file: saved('key', bytes) }).success,
  },
  list: {
    samples: [
      '192.0.2.1 # one\n198.51.100\n2001:db8::/32\n.example.org\n/^mail\\d+\\.example\\.net$/\n203.0.113.0/24\n',
    ],
    declared: isConfigError,
    run: list,
  },
  'cidr-table': {
    samples: [
      '192.0.2.1 permit\n192.0.2.0/24 reject go\n away\nif 198.51.100.0/24\n!198.51.100.0/25 dunno\n0.0.0.0/0 ok\nendif\n',
      'if ![2001:db8::]/32\n2001::/16\n  reject\nendif\n',
    ],
    declared: isConfigError,
    // A negated rule becomes up to 128 blocks, and a table may have a million.
    patience: 10,
    run: list,
  },
  'access-rules': {
    samples: [
      example('access.rules'),
      'accept 192.0.2.0/24\nrefuse helo /^a.*b$/i 4xx\nrefuse sender "a b"@example.org 5xx # c\naccept sender <>\nrefuse *.example.net\nrefuse 10.11.*.*\n',
    ],
    declared: isConfigError,
    run(bytes) {
      const rules = new RuleSet('rules', parseRules(decodeText(bytes), 'rules'));
      rules.first(() => clientQuery(ip('192.0.2.1'), 'mail.example.net'));
      return true;
    },
  },
  users: {
    samples: [
      USERS,
      savedForms(USERS)['UTF-16LE'],
      'root:x:0:0::/root:/bin/sh\n+nis:\nstaff: a,\n  b\nc+*@example.test error:nouser\n',
    ],
    declared: isConfigError,
    run(bytes) {
      const users = parseUsers(decodeText(bytes), 'users');
      for (const user of users) assert.match(user, /^[^\n]*$/);
      return users.length;
    },
  },
  // Each line is a record: of example.org, of 1.example.org, and so on.
  'spf-ranges': {
    samples: [
      'v=spf1 ip4:8.8.8.0/24 +ip6:2a00:1450::/32 a/28//64 mx:example.org include:1.example.org -all\nv=spf1 ptr exists:%{i}.a redirect=2.example.org\nv=spf1 ip4:8.8.4.4 ~all',
    ],
    async run(bytes) {
      const rest = { A: ['8.8.9.1'], AAAA: ['2a00:1451::1'], MX: [{ priority: 1, exchange: 'example.org' }] };
      const lines = bytes.toString('latin1').split('\n');
      const zone = lines.map((line, at) => [`${at ? `${at}.` : ''}example.org`, { ...rest, TXT: [line] }]);
      const { ranges, failure } = await expandSpf(
        'example.org',
        fakeResolver(Object.setPrototypeOf(Object.fromEntries(zone), null)),
      );
      assertBlocks(ranges);
      for (const cidr of ranges) assert.equal(objectionTo(parseCidr(formatCidr(cidr))!), undefined);
      // It turns every exception into a failure.
      assert.match(failure ?? 'more than ', /example\.org|more than |SPF record|addresses|ranges/);
      return failure === undefined;
    },
  },
};
