// What an MTA sends us. A connection is fed in memory, whole and then in pieces, and must answer alike.
import assert from 'node:assert/strict';
import type { MilterServerOptions } from '../../../src/protocols/milter/types.js';
import { DEFAULT_LIMITS, PolicyProtocol } from '../../../src/protocols/policy/server.js';
import { CONNECT, converse, frame, offer } from '../../../test/protocols/milter/mta.js';
import { feed } from '../../../test/protocols/socket/client.js';
import type { Targets } from '../target.js';

const PIECES = [1, 7, 3, 64, 900];
/** An input that starts with this is packets with it between them, so that a change keeps their lengths right. */
const BETWEEN = '\xfe';
const SESSION = [
  'DCj\0mx.example.test\0{daemon_addr}\x00192.0.2.10\0',
  CONNECT,
  'Hmail.example.org\0',
  'DM{mail_addr}\0a@example.org\0',
  'M<a@example.org>\0SIZE=100\0',
  'R<b@example.test>\0',
  'T',
  'LSubject\0 one\n\ttwo\0',
  'N',
  'Bbody\r\n',
  'Eend\r\n',
  'A',
  'UHELP\0',
  'K',
  'Cmx.test\x006\x12\x34IPv6:2001:db8:0:0:0:0:0:1\0',
  'Q',
];

async function milterRun(input: Buffer, sizes?: number[]) {
  const heard: unknown[] = [];
  const hear = (...values: unknown[]): void => void heard.push(values);
  const options: MilterServerOptions = {
    actions: ['addHeaders'],
    macros: { mail: ['mail_addr'] },
    session: (context) => ({
      connect: hear,
      helo: hear,
      mail: (...values) => hear(...values, context.macro('mail_addr')),
      rcpt: hear,
      header: ({ name, value, raw }) => hear(name, value, raw),
      body: hear,
      unknown: hear,
      endOfMessage: (editor) => hear(editor.addHeader('X-Test', 'yes')),
    }),
  };
  const { output, errors } = await converse(options, input, sizes);
  return { output, errors, heard };
}

async function policyRun(input: Buffer, sizes?: number[]) {
  let requests = 0;
  const handler = ({ sender }: { sender: string }): string => `DEFER ${++requests} ${sender}`;
  const { output, errors } = await feed(
    (each) => new PolicyProtocol(each, handler),
    DEFAULT_LIMITS,
    input,
    sizes,
  );
  // One line for each request, whatever the sender's text.
  assert.match(output.toString(), RegExp(`^(action=[^\\p{Cc}]+\n\n){${requests}}$`, 'u'));
  return { output, errors };
}

async function bothWays(run: typeof policyRun, input: Buffer): Promise<boolean> {
  const whole = await run(input);
  assert.deepEqual(await run(input, PIECES), whole);
  // A connection reports our own exceptions under other codes.
  for (const code of whole.errors) assert.match(code, /^(malformed|oversized)$/);
  return whole.errors.length === 0 && whole.output.length > 0;
}

export const targets: Targets = {
  milter: {
    samples: [
      frame([offer(), ...SESSION]),
      ...[6, 2].map((version) => Buffer.from(['', offer(version), ...SESSION].join(BETWEEN), 'latin1')),
    ],
    run(bytes) {
      const text = bytes.toString('latin1');
      return bothWays(milterRun, text.startsWith(BETWEEN) ? frame(text.split(BETWEEN).slice(1)) : bytes);
    },
  },
  policy: {
    samples: [
      'request=smtpd_access_policy\nprotocol_state=RCPT\nprotocol_name=ESMTP\nclient_address=192.0.2.1\nsender=a@example.org\nrecipient=b@example.test\nnew=1\n\n',
      'sender=\nrequest=smtpd_access_policy\n\nrequest=smtpd_access_policy\nprotocol_state=DATA\n\n',
    ],
    run: (bytes) => bothWays(policyRun, bytes),
  },
};
