import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import { join } from 'node:path';
import { listen, type Endpoint } from '../../../src/base/net/listen.js';

describe('listen', () => {
  let directory: string, path: string;
  const opened: net.Server[] = [];
  const open = async (endpoint: Endpoint) => {
    const server = net.createServer((socket) => socket.destroy());
    opened.push(server);
    await listen(server, endpoint);
    return server;
  };
  const close = (server: net.Server) => new Promise((resolve) => server.close(resolve));
  const reach = () => once(net.connect(path).resume(), 'close');
  beforeEach(() => {
    directory = fs.mkdtempSync(join(os.tmpdir(), 'listen-'));
    path = join(directory, 'socket');
  });
  afterEach(async () => {
    await Promise.all(opened.splice(0).map(close));
    fs.rmSync(directory, { recursive: true });
  });

  it('makes a socket with its mode and owner, and leaves nothing behind', async () => {
    const [owner, uid, gid] =
      process.getuid!() === 0
        ? ['daemon', 1, 4321]
        : [os.userInfo().username, process.getuid!(), process.getgid!()];
    const server = await open({ kind: 'unix', path, mode: 0o620, owner, group: String(gid) });
    const stat = fs.statSync(path);
    assert.deepEqual([stat.mode & 0o777, stat.uid, stat.gid], [0o620, uid, gid]);
    assert.deepEqual(fs.readdirSync(directory), ['socket']);
    await reach();
    await close(server);
    assert.deepEqual(fs.readdirSync(directory), []);
  });

  it('replaces a stale socket', async () => {
    const old = await open({ kind: 'unix', path: `${path}.old` });
    fs.renameSync(`${path}.old`, path);
    await close(old);
    await assert.rejects(reach(), /ECONNREFUSED/);
    await open({ kind: 'unix', path });
    await reach();
  });

  it('never replaces a live socket', async () => {
    await open({ kind: 'unix', path });
    await assert.rejects(open({ kind: 'unix', path }), /unix:.*socket: another process is listening/);
    await reach();
  });

  it('never replaces a file', async () => {
    fs.writeFileSync(path, 'precious');
    await assert.rejects(open({ kind: 'unix', path }), /is not a socket/);
    assert.equal(fs.readFileSync(path, 'utf8'), 'precious');
  });

  it('names a missing directory, an unknown group and an overlong path', async () => {
    await assert.rejects(
      open({ kind: 'unix', path: join(path, 'x') }),
      /directory .*socket does not exist. Create/,
    );
    await assert.rejects(open({ kind: 'unix', path, group: 'no-such' }), /no group "no-such"/);
    await assert.rejects(open({ kind: 'unix', path: path + 'x'.repeat(110) }), /too long/);
    assert.deepEqual(fs.readdirSync(directory), []);
  });

  it('names a taken port and a missing address', async () => {
    const { port } = (await open({ kind: 'tcp', host: '127.0.0.1', port: 0 })).address() as net.AddressInfo;
    await assert.rejects(
      open({ kind: 'tcp', host: '127.0.0.1', port }),
      new RegExp(`127.0.0.1:${port}: the port is already in use. Stop`),
    );
    await assert.rejects(
      open({ kind: 'tcp', host: '2001:db8::99', port }),
      /\[2001:db8::99\].*does not have that address/,
    );
  });
});
