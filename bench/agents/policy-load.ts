// Asks a policy server over 16 connections, one request at a time on each as an smtpd does, and checks every answer.
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import type { Caller } from './callers.js';
import { optionsOf } from './options.js';
import { policyRequest, senderFor } from './policy-request.js';

export interface LoadOptions {
  port: number;
  callers: string;
  seconds: number;
  /** How every answer must start. */
  expect: string;
  /** Take turns among this many senders. Default: each request has a new one. */
  senders?: number;
  /** The client's, as Postfix gives it. */
  name?: string;
}

export interface LoadResult {
  answered: number;
  perSecond: number;
  p99: number;
}

const CONNECTIONS = 16;
const WARM_UP = 500;
const { port, callers: file, seconds, expect, senders = Infinity, name } = optionsOf<LoadOptions>();
const callers = JSON.parse(readFileSync(file, 'utf8')) as Caller[];
const waits = new Float32Array(2_000_000);
const start = performance.now() + WARM_UP;
const end = start + seconds * 1000;
let [serial, answered] = [Date.now() * 1000, 0];

function converse(smtpd: number, done: () => void): void {
  let asked = 0;
  const buffer = Buffer.alloc(4096);
  const ask = (): void => {
    serial++;
    const request = policyRequest(callers[serial % callers.length]!, senderFor(serial % senders), serial, {
      name,
      smtpd,
    });
    asked = performance.now();
    socket.write(request, 'latin1');
  };
  function callback(length: number): boolean {
    const now = performance.now();
    const answer = buffer.toString('latin1', 0, length);
    if (!answer.startsWith(expect) || !answer.endsWith('\n\n'))
      throw new Error(`unexpected answer: ${answer}`);
    if (now >= start && now < end) waits[answered++] = now - asked;
    if (now < end) ask();
    else socket.end(done);
    return true;
  }
  const socket = connect({ host: '127.0.0.1', port, noDelay: true, onread: { buffer, callback } }, ask);
}

await Promise.all(
  Array.from(
    { length: CONNECTIONS },
    (_, index) => new Promise<void>((done) => converse(1000 + index, done)),
  ),
);
const sorted = waits.subarray(0, answered).sort();
console.log(
  JSON.stringify({ answered, perSecond: answered / seconds, p99: sorted[Math.floor(answered * 0.99)] }),
);
process.exit();
