/** One DNS message to one server, and its response. */
import { createSocket } from 'node:dgram';
import { connect, isIPv6 } from 'node:net';
import { formatDuration } from '../../base/duration.js';
import { FLAG, HEADER_BYTES, words } from '../../protocols/dns/protocol.js';
import { codeOf } from '../../base/errors.js';
import type { HostPort } from '../../base/net/host-port.js';

const UDP_TRIES = 3;
const RCODES = 'NOERROR FORMERR SERVFAIL NXDOMAIN NOTIMP REFUSED YXDOMAIN YXRRSET NXRRSET NOTAUTH NOTZONE';

export interface Limits {
  readonly timeout: number;
  readonly signal?: AbortSignal | undefined;
}

type Settle = (outcome: Buffer | Error) => void;

export function rcodeName(rcode: number): string {
  return RCODES.split(' ')[rcode] ?? `code ${rcode}`;
}

function respondsTo(request: Buffer, response: Buffer): boolean {
  if (response.length < HEADER_BYTES || response.readUInt16BE(0) !== request.readUInt16BE(0)) return false;
  return (response.readUInt16BE(2) & FLAG.QR) !== 0;
}

/** `start` returns the function that frees its socket. */
async function within({ timeout, signal }: Limits, start: (settle: Settle) => () => void): Promise<Buffer> {
  signal?.throwIfAborted();
  let settle: Settle = () => {};
  const settled = new Promise<Buffer | Error>((resolve) => (settle = resolve));
  const free = start(settle);
  const timer = setTimeout(() => settle(new Error(`timed out after ${formatDuration(timeout)}`)), timeout);
  const onAbort = (): void => settle(new Error('stopped with the sidecar'));
  signal?.addEventListener('abort', onAbort);
  const outcome = await settled;
  signal?.removeEventListener('abort', onAbort);
  clearTimeout(timer);
  free();
  if (outcome instanceof Error) throw new Error(codeOf(outcome) ?? outcome.message, { cause: outcome });
  return outcome;
}

export function overTcp(server: HostPort, request: Buffer, limits: Limits): Promise<Buffer> {
  return within(limits, (settle) => {
    let received = Buffer.alloc(0);
    const socket = connect(server.port, server.host)
      .on('error', settle)
      .on('close', () => settle(new Error('the connection was closed')))
      .on('data', (chunk) => {
        received = Buffer.concat([received, chunk]);
        if (received.length < 2 || received.length < 2 + received.readUInt16BE(0)) return;
        const response = received.subarray(2, 2 + received.readUInt16BE(0));
        settle(respondsTo(request, response) ? response : new Error('the response is malformed'));
      });
    socket.write(Buffer.concat([words(request.length), request]));
    return () => socket.destroy();
  });
}

/** Over UDP, and again over TCP if the response is truncated. */
export async function exchange(server: HostPort, request: Buffer, limits: Limits): Promise<Buffer> {
  const response = await within(limits, (settle) => {
    const socket = createSocket(isIPv6(server.host) ? 'udp6' : 'udp4');
    let again: NodeJS.Timeout | undefined;
    const send = (): void => socket.send(request, (error) => error && settle(error));
    socket.on('error', settle).on('message', (message) => respondsTo(request, message) && settle(message));
    // Connected, the socket hears no one else.
    socket.once('connect', () => {
      send();
      again = setInterval(send, limits.timeout / UDP_TRIES);
    });
    socket.connect(server.port, server.host);
    return () => {
      clearInterval(again);
      socket.close();
    };
  });
  return response.readUInt16BE(2) & FLAG.TC ? overTcp(server, request, limits) : response;
}
