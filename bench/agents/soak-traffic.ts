// Good and malformed requests on all three protocols, beside 1,000 idle connections. Every good one is checked.
import { randomBytes, randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { frame, offer, unframe } from '../../test/protocols/milter/mta.js';
import type { Caller } from './callers.js';
import { optionsOf } from './options.js';
import { policyRequest, senderFor } from './policy-request.js';

export interface TrafficResult {
  counts: Record<string, number>;
  /** The first few. */
  wrong: string[];
}

const [POLICY, MILTER, DNS] = [10031, 8894, 53];
const IDLE = 1000;
const options = optionsOf<{ callers: string; seconds: number }>();
const callers = JSON.parse(readFileSync(options.callers, 'utf8')) as Caller[];
const end = Date.now() + options.seconds * 1000;
const result: TrafficResult = { counts: {}, wrong: [] };
const any = <T>(items: readonly T[]): T => items[randomInt(items.length)]!;
let serial = 0;

/** The verdict that the kernel gave each held connection, however the roles have changed since. */
function expected({ client, server }: Caller): RegExp {
  return RegExp(`pass; reason=(fallback|known); client=${client}; mx=${server};`);
}

function exchange(port: number, request: string | Buffer): Promise<Buffer> {
  return buffer(connect({ host: '127.0.0.1', port, signal: AbortSignal.timeout(20_000) }).end(request));
}

function milterSession({ client, port, server }: Caller): Buffer {
  const connection = `Cout.sender.test\x004${String.fromCharCode(port >> 8, port & 255)}${client}\0`;
  const message = [
    `M<${senderFor(serial++ % 5000)}>\0`,
    'R<a@example.test>\0',
    'T',
    'LX-MXFallback\0forged\0',
    'E',
  ];
  return frame([
    offer(),
    `DC{daemon_addr}\0${server}\0{daemon_port}\x0025\0`,
    connection,
    'Hout.sender.test\0',
    ...message,
    'Q',
  ]);
}

/** Noise, a cut, changed bytes, or a request that never ends. */
function spoil(good: Buffer): Buffer {
  const changed = Buffer.from(good);
  for (let count = 0; count < 4; count++) changed[randomInt(changed.length)] = randomInt(256);
  return any([
    randomBytes(randomInt(1, 2000)),
    good.subarray(0, randomInt(1, good.length)),
    changed,
    Buffer.alloc(70_000, 'x'),
  ]);
}

const resolver = new Resolver({ timeout: 2000, tries: 2 });
resolver.setServers(['127.0.0.1']);
const udp = createSocket('udp4');
const QUERY = Buffer.from('\x12\x34\0\0\0\x01\0\0\0\0\0\0\x07example\x04test\0\0\x0f\0\x01', 'latin1');
const check = (met: boolean, what: unknown): void => {
  if (!met) throw new Error(JSON.stringify(what));
};
// Requests that are spoilt name other connections, so that none can be mistaken for a good one's session.
const stranger = (): Caller => ({ ...any(callers), port: randomInt(1, 1024) });

const KINDS: Record<string, () => Promise<unknown>> = {
  async 'good policy requests, 20 at a time'() {
    const asked = Array.from({ length: 20 }, () => callers[randomInt(callers.length / 2) * 2]!);
    const answers = String(
      await exchange(
        POLICY,
        asked.map((each) => policyRequest(each, senderFor(serial % 5000), serial++, { smtpd: 1 })).join(''),
      ),
    ).split('\n\n');
    asked.forEach((each, index) => check(expected(each).test(answers[index] ?? ''), answers[index]));
  },
  // These keep the table of sessions turning over, as a real site's ever new connections do.
  async 'policy requests about new connections, 10 at a time'() {
    const asked = Array.from({ length: 10 }, () =>
      policyRequest({ ...any(callers), port: randomInt(2000, 12_000) }, 'a@b.test', serial++),
    );
    const answers = String(await exchange(POLICY, asked.join('')));
    check(answers.split('none; reason=unseen').length === 11, answers);
  },
  async 'good milter sessions'() {
    // The policy service stands aside for a connection that the milter has, so each gets its own half.
    const caller = callers[randomInt(callers.length / 2) * 2 + 1]!;
    const replies = unframe(await exchange(MILTER, milterSession(caller))) as string[];
    check(replies.filter((reply) => reply[0] === 'i' && expected(caller).test(reply)).length === 1, replies);
  },
  async 'good DNS queries'() {
    const names = (await resolver.resolveMx('eXaMple.test'))
      .map(({ exchange }) => exchange[2])
      .sort()
      .join('');
    check(names === '123' || names === '456', names);
  },
  'malformed policy requests': () =>
    exchange(POLICY, spoil(Buffer.from(policyRequest(stranger(), 'a@b.test', serial++)))).catch(() => {}),
  'malformed milter sessions': () => exchange(MILTER, spoil(milterSession(stranger()))).catch(() => {}),
  'malformed DNS messages, by UDP and TCP'() {
    udp.send(spoil(QUERY).subarray(0, 1400), DNS, '127.0.0.1');
    return exchange(DNS, spoil(Buffer.concat([Buffer.of(0, QUERY.length), QUERY]))).catch(() => {});
  },
};

function stayIdle(port: number): void {
  const socket = connect(port, '127.0.0.1').resume();
  void once(socket, 'close')
    .catch(() => sleep(1000))
    .then(() => stayIdle(port));
}

for (let count = 0; count < IDLE; count++) stayIdle(count % 2 ? POLICY : MILTER);
await Promise.all(
  Object.entries(KINDS).map(async ([kind, run]) => {
    for (result.counts[kind] = 0; Date.now() < end; result.counts[kind]++) {
      await run().catch(
        (error: Error) => result.wrong.length < 10 && result.wrong.push(`${kind}: ${error.message}`),
      );
      await sleep(5);
    }
  }),
);
console.log(JSON.stringify(result));
process.exit();
