// The addresses that a sender writes: in From, and in the envelope.
import assert from 'node:assert/strict';
import { parseMailbox } from '../../../src/base/net/mailbox.js';
import { parseName } from '../../../src/base/net/name.js';
import { mailboxesOf, parseAddressList } from '../../../src/protocols/message/addresses.js';
import { readRecipient, readSender } from '../../../src/smtp/session/envelope.js';
import { readAddress } from '../../../src/smtp/stages/access/envelope-address.js';
import { heloQuery, mailboxQuery } from '../../../src/smtp/stages/access/query.js';
import { FromFields, MAX_AUTHOR_DOMAINS } from '../../../src/smtp/stages/authentication/authors.js';
import { senderKey } from '../../../src/smtp/stages/sender-key.js';
import { APPENDIX_A } from '../../../test/protocols/message/examples.js';
import type { Targets } from '../target.js';

function addressesIn(value: string): string[] | undefined {
  const list = parseAddressList(value);
  if (list.kind !== 'read') return undefined;
  return mailboxesOf(list.addresses).map(({ local, domain }) => `${local}@${domain}`);
}

export const targets: Targets = {
  from: {
    samples: [
      ...APPENDIX_A.map(([field]) => field!),
      '=?utf-8?q?a=40bank.test?= =?latin1?b?QUJD?= <a@example.org>',
      'Doe, Kim kim@bank.test <kim@[192.0.2.1]>',
    ],
    run(bytes) {
      const addresses = addressesIn(bytes.toString());
      for (const address of addresses?.slice(0, 5) ?? [])
        assert.equal(addressesIn(`<${address}>`)?.length, 1);
      const fields = new FromFields();
      fields.add({
        name: 'From',
        value: bytes.toString(),
        raw: Buffer.concat([Buffer.from('From:'), bytes, Buffer.from('\r\n')]),
      });
      const { domains, doubt } = fields.authors();
      assert.ok(domains.length <= MAX_AUTHOR_DOMAINS);
      for (const domain of domains) assert.equal(parseName(domain), domain);
      if (doubt === undefined) assert.equal(domains.length, 1, 'only one author can pass');
      return addresses;
    },
  },
  // What was typed, then a NUL and the MTA's reading, if it sends one. The text also serves as a HELO.
  envelope: {
    samples: [
      'ann+tag@example.test',
      '@a.test,@b.test:"a b"@[IPv6:2001:db8::1]\0"a b"@[IPv6:2001:db8::1]',
      'group: Ann <(c)post\\master@example.test>;\0postmaster',
      'a.test!ann%b.test@example.test\0ann@b.test',
      'SRS0=ab=cd=a.test=ann@bücher.test',
      '[IPv6:fe80::1%eth0]',
    ],
    run(bytes) {
      const [typed = '', macro] = bytes.toString().split('\0');
      heloQuery(typed);
      return [readSender, readRecipient].every((read) => {
        const address = read(typed, macro);
        senderKey(address);
        for (const verb of ['accept', 'refuse'] as const) mailboxQuery(readAddress(address), verb, '+');
        return parseMailbox(address).local !== '';
      });
    },
  },
};
