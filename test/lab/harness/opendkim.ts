// Debian's OpenDKIM as a signer. We play its MTA, since its own test mode tidies the space after a colon.
import { generateKeyPairSync } from 'node:crypto';
import { existsSync } from 'node:fs';
import { createConnection } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { packet } from '../../../src/protocols/milter/packet.js';
import type { Host } from './host.js';
import { waitFor } from './wait.js';

const FORMS = ['simple', 'relaxed'] as const;
const DIRECTORY = '/var/lib/opendkim';
const [EVERY_ACTION, EVERY_FLAG, CHUNK] = [0x1ff, 0x1fffff, 65_535];

export interface OpenDkim {
  /** The public key, for Unbound's `records`. */
  record: string;
  /** For Postfix's `smtpd_milters`. It signs the domain's mail from users who log in and from loopback. */
  milter: string;
  /** Returns the message, whose lines end in CRLF, with a signature on top. */
  sign(message: string, canonicalization: (typeof FORMS)[number]): Promise<string>;
}

function* conversation(message: string): Generator<Buffer> {
  const end = message.indexOf('\r\n\r\n');
  yield packet('O', 6, EVERY_ACTION, EVERY_FLAG);
  yield packet('C', 'localhost', Buffer.from('4\0\x19'), '127.0.0.1');
  yield packet('D', Buffer.from('M'), 'i', 'lab');
  yield packet('M', '<>');
  yield packet('R', '<a@example.test>');
  for (const field of message.slice(0, end).split(/\r\n(?![ \t])/)) {
    const colon = field.indexOf(':');
    yield packet('L', field.slice(0, colon), field.slice(colon + 1).replaceAll('\r\n', '\n'));
  }
  yield packet('N');
  const body = Buffer.from(message.slice(end + 4));
  for (let at = 0; at < body.length; at += CHUNK) yield packet('B', body.subarray(at, at + CHUNK));
  yield packet('E');
  yield packet('Q');
}

export async function startOpenDkim(host: Host, domain: string, selector = 'lab'): Promise<OpenDkim> {
  await host.install('opendkim');
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  host.writeFile(`${DIRECTORY}/key`, privateKey.export({ type: 'pkcs1', format: 'pem' }), 0o600);
  for (const form of FORMS) {
    const settings = [
      'Mode s',
      `Domain ${domain}`,
      `Selector ${selector}`,
      `KeyFile ${DIRECTORY}/key`,
      'RequireSafeKeys no',
      `Canonicalization ${form}/${form}`,
      `Socket local:/run/opendkim-${form}`,
      'UMask 0',
    ];
    host.writeFile(`${DIRECTORY}/${form}.conf`, `${settings.join('\n')}\n`);
    host.spawn(['opendkim', '-f', '-x', `${DIRECTORY}/${form}.conf`]);
  }
  const socketOf = (form: string) => host.path(`/run/opendkim-${form}`);
  await waitFor('OpenDKIM to listen', () => FORMS.every((form) => existsSync(socketOf(form))));
  const key = `v=DKIM1; k=rsa; p=${publicKey.export({ type: 'spki', format: 'der' }).toString('base64')}`;
  return {
    record: `${selector}._domainkey.${domain}. TXT ${key.replace(/.{1,200}/g, '"$&" ')}`,
    milter: 'unix:/run/opendkim-relaxed',
    async sign(message, canonicalization) {
      const socket = createConnection(socketOf(canonicalization));
      for (const bytes of conversation(message)) socket.write(bytes);
      const replies = String(await buffer(socket));
      const value = /DKIM-Signature\0([^\0]+)/.exec(replies)?.[1];
      if (!value) throw new Error(`OpenDKIM did not sign: ${JSON.stringify(replies.slice(-200))}`);
      return `DKIM-Signature:${value.replace(/\r?\n/g, '\r\n')}\r\n${message}`;
    },
  };
}
