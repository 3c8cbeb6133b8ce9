import assert from 'node:assert/strict';
import { track } from '../../src/gate/nftables/conntrack.js';
import { attribute, bigEndian, message, nested } from '../../src/gate/nftables/message.js';
import { ip } from '../fixtures.js';

const attempt = { client: ip('198.51.100.7'), clientPort: 1, server: ip('192.0.2.10') };

function original({
  client = Buffer.of(203, 0, 113, 9),
  port = bigEndian(2, 2),
  status = bigEndian(0x20, 4),
}) {
  const addresses = nested(1, [attribute(1, client), attribute(2, Buffer.of(192, 0, 2, 11))]);
  const reply = message({ type: 1 << 8 }, [
    nested(1, [addresses, nested(2, [attribute(2, port)])]),
    attribute(3, status),
  ]);
  return track({ get: () => reply }, attempt, 25).original;
}

describe("reading the kernel's entry for a connection", () => {
  it('takes a value of the wrong size for absent', () => {
    assert.deepEqual([original({}).client.text, original({}).clientPort], ['203.0.113.9', 2]);
    assert.equal(original({ port: Buffer.of(1) }).clientPort, 0);
    assert.equal(original({ status: Buffer.of(0x20) }), undefined);
    assert.equal(original({ client: Buffer.of(203, 0, 113) }), undefined);
  });
});
