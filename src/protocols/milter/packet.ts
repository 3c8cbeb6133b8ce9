/**
 * The milter wire format: a 32-bit length, a command letter, and fields that are 32-bit numbers or
 * NUL-terminated strings. Decoders throw a `malformed` ServerError; none reads past its packet.
 */
import { isIPv6, SocketAddress } from 'node:net';
import { ServerError } from '../socket/connection.js';
import type { MilterClient, MilterHeader } from './types.js';

export function packet(command: string, ...fields: (string | number | Uint8Array)[]): Buffer {
  let size = 5;
  for (const field of fields) {
    size +=
      typeof field === 'number' ? 4 : typeof field === 'string' ? Buffer.byteLength(field) + 1 : field.length;
  }
  const bytes = Buffer.allocUnsafe(size);
  bytes.writeUInt32BE(size - 4);
  let at = bytes.writeUInt8(command.charCodeAt(0), 4);
  for (const field of fields) {
    if (typeof field === 'number') at = bytes.writeUInt32BE(field, at);
    else if (typeof field === 'string') at = bytes.writeUInt8(0, at + bytes.write(field, at));
    else {
      bytes.set(field, at);
      at += field.length;
    }
  }
  return bytes;
}

export function malformed(what: string): ServerError {
  return new ServerError('malformed', `malformed milter packet: ${what}`);
}

export function decodeStrings(payload: Buffer, what: string): [string, ...string[]] {
  if (payload.at(-1) !== 0) throw malformed(`${what} does not end in NUL`);
  return payload.toString('utf8', 0, payload.length - 1).split('\0') as [string, ...string[]];
}

export function decodeEnvelope(payload: Buffer, what: string): [address: string, parameters: string[]] {
  const [path, ...parameters] = decodeStrings(payload, what);
  return [path.startsWith('<') && path.endsWith('>') ? path.slice(1, -1) : path, parameters];
}

/** Turns Sendmail's `IPv6:2001:db8:0:0:0:0:0:1` into `2001:db8::1`. Also of use on `{if_addr}`. */
export function normalizeAddress(text: string): string {
  if (!text.includes(':')) return text;
  const address = text.replace(/^IPv6:/i, '');
  return isIPv6(address)
    ? new SocketAddress({ address: address.replace(/%.*/, ''), family: 'ipv6' }).address
    : address;
}

const FAMILIES: Partial<Record<string, MilterClient['family']>> = { 4: 'ipv4', 6: 'ipv6', L: 'unix' };

export function decodeClient(payload: Buffer): MilterClient {
  const nul = payload.indexOf(0);
  if (nul < 0 || nul + 1 === payload.length) throw malformed('CONNECT has no address family');
  const hostname = payload.toString('utf8', 0, nul);
  const family = FAMILIES[String.fromCharCode(payload[nul + 1]!)];
  if (!family) return { hostname, family: 'unknown', address: '', port: 0 };
  const [address] = decodeStrings(payload.subarray(nul + 4), 'the address in CONNECT');
  const port = payload.readUInt16BE(nul + 2);
  return { hostname, family, address: family === 'unix' ? address : normalizeAddress(address), port };
}

/** Most filters look only at the name, so the rest is decoded on demand. */
export class Header implements MilterHeader {
  readonly name: string;
  readonly #payload: Buffer;
  readonly #nul: number;
  readonly #leadingSpace: boolean;

  constructor(payload: Buffer, leadingSpace: boolean) {
    this.#nul = payload.indexOf(0);
    if (payload.at(-1) !== 0 || this.#nul === payload.length - 1) throw malformed('HEADER lacks its value');
    this.name = payload.toString('utf8', 0, this.#nul);
    this.#payload = payload;
    this.#leadingSpace = leadingSpace;
  }

  get value(): string {
    return this.#payload.toString('utf8', this.#nul + 1, this.#payload.length - 1).replace(/^[ \t]+/, '');
  }

  get raw(): Buffer {
    // Latin-1 maps bytes to characters one to one. MTAs fold with a bare LF.
    const name = this.#payload.toString('latin1', 0, this.#nul);
    const value = this.#payload.toString('latin1', this.#nul + 1, this.#payload.length - 1);
    return Buffer.from(
      `${name}:${this.#leadingSpace ? '' : ' '}${value.replace(/\r?\n/g, '\r\n')}\r\n`,
      'latin1',
    );
  }
}
