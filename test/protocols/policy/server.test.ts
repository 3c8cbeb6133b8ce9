import assert from 'node:assert/strict';
import { createHook } from 'node:async_hooks';
import fc from 'fast-check';
import { DEFAULT_LIMITS, PolicyServer, type PolicyHandler } from '../../../src/protocols/policy/index.js';
import { parseRequest } from '../../../src/protocols/policy/request.js';
import { PolicyProtocol, policyServerFor } from '../../../src/protocols/policy/server.js';
import { exchange, feed, servers } from '../socket/client.js';

const request = (sender: string) => `request=smtpd_access_policy\nsender=${sender}\n\n`;
const splits = fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 });
const run = (handler: PolicyHandler, input: string | Buffer, sizes?: number[], limits = {}) =>
  feed(
    (connection) => new PolicyProtocol(connection, handler),
    { ...DEFAULT_LIMITS, ...limits },
    Buffer.from(input),
    sizes,
  );

describe('policy server', () => {
  const start = servers();

  it('reads known, absent, repeated and unknown attributes', () => {
    const parsed = parseRequest('sender=x\nfuture=1\n__proto__=p\nrequest=smtpd_access_policy\nsender=a=b@c');
    assert.deepEqual(
      [parsed.sender, parsed.server_address, parsed.future, parsed.other],
      ['a=b@c', '', '1', undefined],
    );
    assert.equal(Object.getPrototypeOf(parsed), Object.prototype);
  });

  it('can give each connection a handler of its own', async () => {
    const counting =
      (count = 0) =>
      () =>
        `WARN ${++count}`;
    const server = await start(policyServerFor(counting, {}));
    for (const sender of ['a', 'b'])
      assert.equal(
        String(await exchange(server, request(sender).repeat(2))),
        'action=WARN 1\n\naction=WARN 2\n\n',
      );
  });

  it('answers in order however requests are split, with sync and async handlers mixed', () =>
    fc.assert(
      fc.asyncProperty(fc.array(fc.string({ unit: 'grapheme' })), splits, async (senders, sizes) => {
        const action = (sender: string) => `WARN <${encodeURIComponent(sender)}>`;
        const handler: PolicyHandler = ({ sender }) =>
          sender.length % 2 ? Promise.resolve(action(sender)) : action(sender);
        const { output, errors } = await run(handler, senders.map(request).join(''), sizes);
        assert.equal(String(output), senders.map((sender) => `action=${action(sender)}\n\n`).join(''));
        assert.deepEqual(errors, []);
      }),
      { seed: 1 },
    ));

  it('answers what came before garbage, and reports the garbage once', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.oneof(fc.nat(255), fc.constantFrom(10, 61)), { minLength: 1 }),
        splits,
        async (bytes, sizes) => {
          const { output, errors } = await run(
            () => 'DUNNO',
            Buffer.from([...Buffer.from(request('a')), ...bytes]),
            sizes,
          );
          assert.deepEqual([String(output), errors], ['action=DUNNO\n\n', ['malformed']]);
        },
      ),
      { seed: 2, numRuns: 300 },
    ));

  it('keeps any action to one line', () =>
    fc.assert(
      fc.asyncProperty(
        fc.string({ unit: fc.constantFrom('a', ' ', '\n', '\r', '\0', '\x85') }),
        async (action) => {
          assert.match(String((await run(() => action, request('a'))).output), /^action=\P{Cc}+\n\n$/u);
        },
      ),
      { seed: 3 },
    ));

  it('takes a request of exactly the limit, and none larger', async () => {
    const limits = { maxRequestBytes: request('a').length };
    for (const size of [1, 1000]) {
      assert.deepEqual((await run(() => 'OK', request('a').repeat(2), [size], limits)).errors, []);
      assert.deepEqual((await run(() => 'OK', request('ab'), [size], limits)).errors, ['oversized']);
    }
  });

  it('answers DUNNO for a handler that throws, rejects, returns nothing or hangs', async () => {
    const errors: string[] = [];
    const handlers: Record<string, () => unknown> = {
      throws: () => assert.fail('broken'),
      rejects: () => Promise.reject(new Error('broken')),
      nothing: () => undefined,
      hangs: () => new Promise(() => {}),
      works: () => 'HOLD',
    };
    const server = await start(
      new PolicyServer({
        handler: ({ sender }) => handlers[sender]!() as string,
        onError: (error) => errors.push(error.code),
        limits: { handlerMs: 20 },
      }),
    );
    const output = await exchange(server, Object.keys(handlers).map(request).join(''));
    assert.equal(String(output), `${'action=DUNNO\n\n'.repeat(4)}action=HOLD\n\n`);
    assert.deepEqual(errors, ['handler', 'handler', 'handler', 'deadline']);
  });

  it('spends no promise, timer or write on each synchronous request', async () => {
    let resources = 0;
    const hook = createHook({ init: () => void resources++ }).enable();
    const { output, writes } = await run(() => 'DUNNO', request('a').repeat(1000)).finally(() =>
      hook.disable(),
    );
    assert.deepEqual([output.length, writes], [14_000, 1]);
    assert.ok(resources < 50, `${resources} asynchronous resources`);
  });
});
