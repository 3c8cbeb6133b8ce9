import assert from 'node:assert/strict';
import { join } from 'node:path';
import koffi from 'koffi';
import { takeNotifier } from '../../../src/daemon/log/notify.js';
import { scratch } from '../../fixtures.js';

/** Binds as systemd does. Returns a function that reads one message, and closes. */
function listen(name) {
  const libc = koffi.load(null);
  const fd = libc.func('int socket(int, int, int)')(1, 2, 0);
  const address = Buffer.concat([
    Buffer.from(Uint16Array.of(1).buffer),
    Buffer.from(name.replace(/^@/, '\0')),
  ]);
  assert.equal(libc.func('int bind(int, const void *, uint32_t)')(fd, address, address.length), 0);
  return () => {
    const buffer = Buffer.alloc(100);
    const length = libc.func('long recv(int, void *, size_t, int)')(fd, buffer, buffer.length, 0x40);
    libc.func('int close(int)')(fd);
    return buffer.toString('utf8', 0, length);
  };
}

(process.platform === 'linux' ? describe : describe.skip)('telling systemd', () => {
  for (const lead of ['', '@']) {
    it(`reaches ${lead ? 'an abstract' : 'a named'} socket, and hides it from child processes`, async () => {
      const env = { NOTIFY_SOCKET: lead + join(scratch(), 'notify') };
      const read = listen(env.NOTIFY_SOCKET);
      await takeNotifier(env)('READY=1');
      assert.deepEqual([read(), env], ['READY=1', {}]);
    });
  }

  it('names a socket that nobody reads, and needs none', async () => {
    await assert.rejects(
      takeNotifier({ NOTIFY_SOCKET: join(scratch(), 'gone') })('READY=1'),
      /gone.*READY=1/,
    );
    await assert.doesNotReject(takeNotifier({})('READY=1'));
  });
});
