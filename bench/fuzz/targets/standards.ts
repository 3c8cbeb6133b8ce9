// The header rules, and what a sender publishes for BIMI.
import assert from 'node:assert/strict';
import { Header } from '../../../src/protocols/milter/packet.js';
import { BimiFailure } from '../../../src/smtp/stages/authentication/bimi/failure.js';
import { logoReader } from '../../../src/smtp/stages/authentication/bimi/logo.js';
import { parseRecord, parseSelector } from '../../../src/smtp/stages/authentication/bimi/record.js';
import { headerReader } from '../../../src/smtp/stages/headers.js';
import type { Objection } from '../../../src/smtp/stages/stage.js';
import type { Targets } from '../target.js';

const declared = (error: Error): boolean => error instanceof BimiFailure;
let readLogo: ReturnType<typeof logoReader> | undefined;

export const targets: Targets = {
  'header-rules': {
    samples: [
      'From: A <a@example.org>, b@example.org\nSender: a@example.org\nDate: x\nTo: g: "c d"@[1];\nBcc:\n',
    ],
    run(bytes) {
      const reader = headerReader('tag');
      for (const line of bytes.toString('latin1').split(/\n(?![ \t])/))
        if (line.includes(':'))
          reader.header?.(new Header(Buffer.from(`${line.replace(':', '\0')}\0`, 'latin1'), true));
      const found = reader.end({ add: () => assert.fail(), remove: () => assert.fail() }) as Objection[];
      for (const { text } of found) assert.match(text, /^[\w :,-]{1,120}$/);
      return found.length === 0;
    },
  },
  'bimi-record': {
    samples: ['v=BIMI1; l=https://example.org/a.svg; a=https://example.org:443/a.pem?b=%20; s=brand;'],
    declared,
    run(bytes) {
      assert.match(parseSelector(bytes.toString()) ?? 'default', /^[\w.-]+$/);
      const { logo, certificate = logo } = parseRecord(bytes.toString());
      for (const { href } of [logo, certificate]) assert.match(href, /^https:\/\/[^\s;,"]+$/);
      return true;
    },
  },
  'bimi-logo': {
    samples: [
      '<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg" version="1.2" baseProfile="tiny-ps"><title>A &amp; B</title><g fill="url(#a)"><use href="#b"/></g></svg>',
    ],
    declared,
    run(bytes) {
      const logo = (readLogo ??= logoReader())(bytes).toString();
      assert.doesNotMatch(logo.replace(/<!--[^]*?-->|<!\[CDATA\[[^]*?\]\]>/g, ''), /<(?:\w+:)?script/);
      return true;
    },
  },
};
