// The shared limits and shutdown, exercised through the policy server.
import assert from 'node:assert/strict';
import { PolicyServer, type Limits, type PolicyHandler } from '../../../src/protocols/policy/index.js';
import { connect, exchange, servers, until } from './client.js';

const REQUEST = 'request=smtpd_access_policy\n\n';
const DUNNO = 'action=DUNNO\n\n';

describe('protocol server', () => {
  const start = servers();
  const serve = async (limits: Partial<Limits>, handler: PolicyHandler = () => 'DUNNO') => {
    const errors: string[] = [];
    const onError = (error: { code: string }) => {
      errors.push(error.code);
      throw new Error('a broken logger');
    };
    return { server: await start(new PolicyServer({ handler, limits, onError })), errors };
  };

  it('drops a request that drips without ending, and only that connection', async () => {
    const { server, errors } = await serve({ stallMs: 80 });
    const [slow, good] = [await connect(server), await connect(server)];
    const drip = setInterval(() => slow.socket.write('x'), 10);
    await slow.closed.finally(() => clearInterval(drip));
    good.socket.end(REQUEST);
    assert.equal(String(await good.closed), DUNNO);
    assert.deepEqual(errors, ['stalled']);
  });

  it('drops an idle connection', async () => {
    const { server, errors } = await serve({ idleMs: 40 });
    await (
      await connect(server)
    ).closed;
    assert.deepEqual(errors, ['idle']);
  });

  it('stops answering a client that does not read, then drops it', async () => {
    let handled = 0;
    const { server, errors } = await serve({ stallMs: 200 }, () => `WARN ${++handled} ${'x'.repeat(1900)}`);
    const { socket } = await connect(server);
    socket.pause().write(REQUEST.repeat(100_000));
    await until(() => errors.length);
    socket.destroy();
    assert.deepEqual(errors, ['stalled']);
    assert.ok(handled < 50_000, `${handled} replies were queued`);
  });

  it('carries on when a slow reader catches up', async () => {
    const action = `WARN ${'x'.repeat(1900)}`;
    const { server } = await serve({}, () => action);
    assert.equal((await exchange(server, REQUEST.repeat(10_000))).length, 10_000 * (action.length + 9));
  });

  it('refuses connections past the limit', async () => {
    const { server, errors } = await serve({ maxConnections: 1 });
    const first = await connect(server);
    await (
      await connect(server)
    ).closed;
    first.socket.end(REQUEST);
    assert.equal(String(await first.closed), DUNNO);
    assert.deepEqual(errors, ['overloaded']);
  });

  it('on close, drops idle connections and answers the request in hand', async () => {
    let answer: ((action: string) => void) | undefined;
    const { server, errors } = await serve({}, () => new Promise((resolve) => (answer = resolve)));
    const [idle, busy] = [await connect(server), await connect(server)];
    busy.socket.write(REQUEST);
    await until(() => answer);
    const closing = server.close();
    await idle.closed;
    answer!('HOLD');
    assert.equal(String(await busy.closed), 'action=HOLD\n\n');
    await closing;
    assert.deepEqual(errors, []);
    assert.throws(() => server.address(), /does not listen/);
  });

  it('names a bad limit', () => {
    assert.throws(
      () => new PolicyServer({ handler: () => '', limits: { idleMs: Infinity } }),
      /limits.idleMs is Infinity/,
    );
  });
});
