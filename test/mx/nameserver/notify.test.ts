import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { Notifier } from '../../../src/mx/nameserver/notify.js';
import { verifyRequest } from '../../../src/protocols/dns/tsig.js';
import { until } from '../../protocols/socket/client.js';
import { query, read, SOA } from './fixtures.js';

const key = { name: 'k', algorithm: 'hmac-sha256', secret: createSecretKey('one', 'ascii') };
const host = '127.0.0.1';

describe('NOTIFY', () => {
  it('is repeated after silence, a refusal or an unsigned reply, for the zones not yet taken', async () => {
    const secondary = createSocket('udp4').bind(0, host);
    await once(secondary, 'listening');
    const rounds = new Map();
    secondary.on('message', (message, { port, address }) => {
      const { id, name, opcode } = read(message);
      const { kind, sign } = verifyRequest(message, [key], Date.now());
      assert.deepEqual([opcode, kind], [4, 'valid']);
      rounds.set(port, [...(rounds.get(port) ?? []), name]);
      const reply = (rcode) => query(name, SOA, { id, flags: 0xa000 | rcode });
      if (rounds.size === 1) return;
      if (rounds.size === 2) return secondary.send(reply(0), port, address);
      secondary.send(sign(reply(name === 'a.test' ? 0 : 5), Date.now()), port, address);
    });
    const errors = [];
    const notifier = new Notifier(
      { address: { host, port: secondary.address().port }, key },
      {
        listen: [{ host, port: 53 }],
        now: Date.now,
        onError: (error) => errors.push(error),
        firstRetryMs: 20,
      },
    );
    try {
      notifier.notify(['a.test', 'b.test']);
      await until(
        () =>
          [...rounds.values()].some((names) => names.join() === 'b.test') &&
          errors.some((error) => /b\.test: .*code 5/.test(error)),
      );
      assert.deepEqual([...rounds.values()].slice(0, 3), Array(3).fill(['a.test', 'b.test']));
    } finally {
      notifier.close();
      secondary.close();
    }
  });
});
