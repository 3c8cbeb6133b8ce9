// What a sender writes: header fields and the body.
import assert from 'node:assert/strict';
import { Header } from '../../../src/protocols/milter/packet.js';
import { BodyBound } from '../../../src/smtp/stages/authentication/body-bound.js';
import { bearsName } from '../../../src/smtp/stages/authentication/forged.js';
import { HeaderBlock } from '../../../src/smtp/stages/authentication/header-block.js';
import type { Targets } from '../target.js';

const HOST = 'mx.example.test';

export const targets: Targets = {
  'header-fields': {
    samples: [
      `Authentication-Results: (a \\) b) "${HOST}" 1;\n\tspf=pass\nFrom: A <a@example.org>\nDKIM-Signature: v=1; d=example.org; h=from:arc-seal\nARC-Seal: i=1\n`,
    ],
    run(bytes) {
      const block = new HeaderBlock();
      let forged = false;
      for (const line of bytes.toString('latin1').split(/\n(?![ \t])/)) {
        if (!line.includes(':')) continue;
        const field = new Header(Buffer.from(`${line.replace(':', '\0')}\0`, 'latin1'), true);
        block.add(field);
        const ours = bearsName(field.value, HOST);
        if (field.value.startsWith(`${HOST};`)) assert.ok(ours, 'the plain form is always found');
        forged ||= ours;
      }
      assert.ok(block.signed().bytes.toString('latin1').endsWith('\r\n'));
      const bound = new BodyBound();
      const passed = [bytes.subarray(0, bytes.length >> 1), bytes.subarray(bytes.length >> 1)].map((half) =>
        bound.pass(half)!,
      );
      assert.ok(Buffer.concat([...passed, bound.rest]).equals(bytes), 'a short body passes whole');
      return forged;
    },
  },
};
