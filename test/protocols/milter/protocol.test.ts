import assert from 'node:assert/strict';
import { once } from 'node:events';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import {
  MilterServer,
  type MilterContext,
  type MilterReply,
  type MilterSession,
} from '../../../src/protocols/milter/index.js';
import { connect, servers, until } from '../socket/client.js';
import { CONNECT, converse, frame, offer, u32, unframe } from './mta.js';

const SESSION = [
  CONNECT,
  'Hhelo\0',
  'M<a@b>\0SIZE=1\0',
  'R<c@d>\0',
  'T',
  'LA\0 1\0',
  'N',
  'Bone',
  'Etwo',
  'A',
  'UX\0',
  'Q',
];
const splits = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const session = () => ({});

function recorder(async = false) {
  const calls: unknown[][] = [];
  const record =
    (name: string) =>
    (...args: unknown[]) => {
      calls.push([
        name,
        ...(name === 'endOfMessage'
          ? []
          : JSON.parse(JSON.stringify(name === 'body' ? args.map(String) : args))),
      ]);
      return async ? Promise.resolve() : undefined;
    };
  return { calls, session: () => new Proxy({} as MilterSession, { get: (_, name) => record(String(name)) }) };
}

describe('milter protocol', () => {
  const start = servers();

  it('delivers a whole session however it is split, sync or async', () =>
    fc.assert(
      fc.asyncProperty(splits, fc.boolean(), async (sizes, async) => {
        const { calls, session } = recorder(async);
        const { replies, errors } = await converse({ session }, [offer(), ...SESSION], sizes);
        assert.deepEqual([replies.join(''), errors], ['c'.repeat(10), []]);
        assert.deepEqual(calls, [
          ['connect', { hostname: 'mx.test', family: 'ipv4', address: '192.0.2.1', port: 0x1234 }],
          ['helo', 'helo'],
          ['mail', 'a@b', ['SIZE=1']],
          ['rcpt', 'c@d', []],
          ['data'],
          ['header', { name: 'A' }],
          ['endOfHeaders'],
          ['body', 'one'],
          ['body', 'two'],
          ['endOfMessage'],
          ['abort'],
          ['unknown', 'X'],
          ['close'],
        ]);
      }),
      { seed: 5 },
    ));

  it('meets garbage with at most one protocol error, alike for every split', () => {
    const text = fc.string({ unit: fc.constantFrom('\0', '4', '6', 'C', 'a', '\xff') });
    const packets = fc.array(
      fc.tuple(fc.constantFrom(...'ABCDEHKLMNORTUZ'), text).map((parts) => parts.join('')),
    );
    return fc.assert(
      fc.asyncProperty(packets, fc.uint8Array(), splits, async (some, tail, sizes) => {
        const input = Buffer.concat([frame([offer(), ...some]), tail]);
        const [whole, split] = [
          await converse({ session }, input),
          await converse({ session }, input, sizes),
        ];
        assert.match(whole.errors.join(), /^(malformed|oversized|)$/);
        assert.deepEqual([split.output, split.errors], [whole.output, whole.errors]);
      }),
      { seed: 6, numRuns: 500 },
    );
  });

  it('refuses an oversized packet, version 1, and a command before negotiation', async () => {
    assert.deepEqual((await converse({ session }, Buffer.from('GET '))).errors, ['oversized']);
    assert.deepEqual((await converse({ session }, [offer(1)])).errors, ['malformed']);
    assert.deepEqual((await converse({ session }, [CONNECT])).errors, ['malformed']);
  });

  const options = {
    session,
    actions: ['addHeaders', 'changeSender'],
    macros: { connect: ['{j}', 'if_addr'] },
    steps: () => ({ connect: 'no-reply', rcpt: 'reply', header: 'no-reply' }) as const,
  } as const;

  it('negotiates away unneeded steps and replies', async () => {
    const { agreed, replies } = await converse(options, [offer(7), CONNECT, 'R<a>\0', 'LA\0b\0', 'E']);
    assert.equal(agreed, `${offer(6, 0x141, 0x1013d6)}${u32(0)}j {if_addr}\0`);
    assert.deepEqual(replies, ['c', 'c']);
  });

  it('answers every step for an MTA that offers no flags', async () => {
    const { agreed, replies } = await converse(options, [offer(2, 0x1ff, 0), ...SESSION]);
    assert.deepEqual([agreed, replies.length], [offer(2, 1, 0), 10]);
  });

  it('never exceeds an offer', () =>
    fc.assert(
      fc.asyncProperty(
        fc.integer({ min: 2, max: 9 }),
        fc.nat(),
        fc.nat(),
        async (version, actions, flags) => {
          const { output } = await converse(options, [offer(version, actions, flags)]);
          assert.deepEqual(
            [output.readUInt32BE(5), output.readUInt32BE(9) & ~actions, output.readUInt32BE(13) & ~flags],
            [Math.min(version, 6), 0, 0],
          );
        },
      ),
      { seed: 7 },
    ));

  it('names a misspelt option', () => {
    assert.throws(
      () => new MilterServer({ session, steps: { rcpt: 'noreply' as never } }),
      /"noreply". Use one of/,
    );
  });

  it('scopes macros to their recipient, message and connection', async () => {
    const seen: string[] = [];
    const session = ({ macro }: MilterContext) => {
      const look = () => void seen.push(['{j}', 'i', 'rcpt_addr'].map((name) => macro(name) ?? '-').join(''));
      return { rcpt: look, close: look };
    };
    const rcpt = 'R<a>\0';
    await converse({ session }, [
      offer(),
      'DCj\0J\0',
      CONNECT,
      'DMi\0I\0',
      'DR{rcpt_addr}\0R\0',
      rcpt,
      rcpt,
      'A',
      rcpt,
      'DCj\0K\0',
      CONNECT,
      'K',
      rcpt,
      CONNECT,
    ]);
    assert.deepEqual(seen, ['JIR', 'JI-', 'J--', 'J--', 'K--', '---', '---', '---']);
  });

  it("normalises Sendmail's IPv6 addresses", async () => {
    const { calls, session } = recorder();
    await converse({ session }, [offer(), 'Ch\x006\0\x19IPv6:2001:DB8:0:0:0:0:0:1\0']);
    assert.deepEqual(calls[0]![1], { hostname: 'h', family: 'ipv6', address: '2001:db8::1', port: 25 });
  });

  it('gives headers byte for byte', async () => {
    const seen: string[] = [];
    const session = (): MilterSession => ({ header: ({ raw }) => void seen.push(raw.toString('latin1')) });
    await converse({ session }, [offer(), 'LA\0\t \xff\n b\0', 'LB\0\0', offer(2), 'LC\0c\0']);
    assert.deepEqual(seen, ['A:\t \xff\r\n b\r\n', 'B:\r\n', 'C: c\r\n']);
  });

  const replies: [MilterReply, string][] = [
    [{ kind: 'accept' }, 'a'],
    [{ kind: 'tempfail' }, 't'],
    [{ kind: 'reject' }, 'r'],
    [{ kind: 'discard' }, 'd'],
    [{ kind: 'reply', code: 450, enhanced: '4.2.0', text: '5%s\r\n250 é\0' }, 'y450 4.2.0 5%%s 250 ?\0'],
    [{ kind: 'reply', code: 450, enhanced: '5.7.1', text: 'x' }, 'c'],
    [{ kind: 'reply', code: 250, text: 'x' }, 'c'],
  ];
  for (const [reply, wire] of replies) {
    it(`sends ${JSON.stringify(reply)} as ${JSON.stringify(wire)}`, async () => {
      const result = await converse({ session: () => ({ rcpt: () => reply }) }, [offer(), 'R<a>\0']);
      assert.deepEqual([result.replies, result.errors], [[wire], wire === 'c' ? ['handler'] : []]);
    });
  }

  it('continues past every fault of the filter', async () => {
    const session = (): MilterSession => ({
      connect: () => ({ kind: 'discard' }),
      helo: () => assert.fail('broken'),
      mail: () => Promise.reject(new Error('broken')),
      rcpt: () => new Promise(() => {}),
      close: () => assert.fail('broken'),
    });
    const { replies, errors } = await converse({ session, limits: { handlerMs: 20 } }, [offer(), ...SESSION]);
    assert.deepEqual(
      [replies.join(''), errors],
      ['c'.repeat(10), ['handler', 'handler', 'handler', 'deadline', 'handler']],
    );
    const unmade = await converse({ session: () => assert.fail('broken') }, [offer(), ...SESSION]);
    assert.deepEqual([unmade.replies.length, unmade.errors], [10, ['handler']]);
  });

  it('reads a 50 MB body no faster than the callback takes it', async () => {
    let [sent, taken, lead] = [0, 0, 0];
    const body = async (chunk: Buffer) => {
      lead = Math.max(lead, sent - (taken += chunk.length));
      for (let i = 0; i < 20; i++) await turn();
    };
    const client = await connect(
      await start(new MilterServer({ session: () => ({ body }), steps: { body: 'no-reply' } })),
    );
    const chunk = frame([`B${'x'.repeat(65535)}`]);
    client.socket.write(frame([offer()]));
    for (; sent < 50e6; sent += 65535) if (!client.socket.write(chunk)) await once(client.socket, 'drain');
    client.socket.write(frame(['E']));
    await until(() => unframe(client.received()).length === 2);
    assert.equal(taken, sent);
    // What remains is the kernel's socket buffers.
    assert.ok(lead < 25e6, `the sender got ${lead} bytes ahead`);
  });
});
