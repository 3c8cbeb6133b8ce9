// Capture files, and what the kernel says over netlink.
import assert from 'node:assert/strict';
import { CaptureParser, Damage, type Frame } from '../../../src/commands/replay/capture.js';
import { Dialogue } from '../../../src/commands/replay/dialogue.js';
import { segmentOf } from '../../../src/commands/replay/segment.js';
import { track } from '../../../src/gate/nftables/conntrack.js';
import {
  attribute,
  attributesIn,
  bigEndian,
  errnoOf,
  message,
  messagesIn,
  nested,
  PREAMBLE,
  typeOf,
} from '../../../src/gate/nftables/message.js';
import { eventOf } from '../../../src/gate/nftables/reports.js';
import { capture, LINKS, packet } from '../../../test/commands/replay/captures.js';
import { ip } from '../../../test/fixtures.js';
import type { Targets } from '../target.js';

const text = 'EHLO a.test\r\nMAIL FROM:<a@a.test>\r\nRCPT TO:<b@example.test>\r\n';
const PACKETS = [
  packet({ from: '198.51.100.7', to: '192.0.2.10' }),
  packet({ from: '2001:db8:1::7', to: '2001:db8::10', flags: 16, text }),
];
const ATTEMPT = { client: ip('198.51.100.7'), clientPort: 40_000, server: ip('192.0.2.10') };

function framesOf(bytes: Buffer, step: number): { frames: Frame[]; damage?: string } {
  const frames: Frame[] = [];
  const parser = new CaptureParser((frame) => frames.push(frame));
  try {
    for (let at = 0; at < bytes.length; at += step) parser.push(bytes.subarray(at, at + step));
    parser.end();
    return { frames };
  } catch (error) {
    if (!(error instanceof Damage)) throw error;
    return { frames, damage: error.message };
  }
}

function assertAddresses(...addresses: { text: string }[]): void {
  for (const address of addresses) assert.ok(ip(address.text), 'an address is whole');
}

export const targets: Targets = {
  capture: {
    samples: Object.values(LINKS).map(([linkType, wrap], index) =>
      capture(
        PACKETS.map((bytes) => ({ at: 1_800_000_000_000, bytes: wrap(bytes) })),
        { linkType, ng: index % 2 === 0, little: index < 3, nano: index % 3 === 0 },
      ),
    ),
    run(bytes) {
      const whole = framesOf(bytes, bytes.length);
      assert.deepEqual(framesOf(bytes, 37), whole);
      const dialogue = new Dialogue();
      for (const frame of whole.frames) {
        assert.ok(new Date(frame.at).getTime() >= 0, 'a frame has a time');
        const segment = segmentOf(frame, 25);
        if (!segment) continue;
        assertAddresses(segment.source, segment.target);
        dialogue.read(segment.payload, frame.at);
      }
      return !whole.damage;
    },
  },
  netlink: {
    samples: [
      ...PACKETS.map((bytes) =>
        message({ type: 4 << 8 }, [attribute(10, 'drop primary'), attribute(9, bytes)]),
      ),
      message({ type: 1 << 8 }, [
        nested(1, [
          nested(1, [attribute(1, Buffer.of(198, 51, 100, 7)), attribute(2, Buffer.of(192, 0, 2, 10))]),
          nested(2, [attribute(2, bigEndian(40_000, 2)), attribute(3, bigEndian(25, 2))]),
        ]),
        attribute(3, bigEndian(0x20, 4)),
        attribute(22, Buffer.alloc(16, 1)),
      ]),
    ],
    run(bytes) {
      let understood = false;
      for (const reply of messagesIn(bytes)) {
        assert.ok(typeOf(reply) >= 0 && errnoOf(reply) >= 0);
        for (const value of attributesIn(reply.subarray(PREAMBLE))) assert.ok(value.length < reply.length);
        for (const each of [eventOf(reply), track({ get: () => reply }, ATTEMPT, 25)?.original]) {
          if (each) assertAddresses(each.client, each.server);
          understood ||= each !== undefined;
        }
      }
      return understood;
    },
  },
};
