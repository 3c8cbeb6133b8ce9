/**
 * A UDP socket to one resolver, on a port that the kernel picks at random (RFC 5452 9.2). It is connected, so
 * the kernel drops what comes from anywhere else. Opening it costs more than a question, so those that are
 * asked while it opens share it. It closes when the last of them leaves.
 */
import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import type { HostPort } from '../../base/net/host-port.js';

/** Their answers all fit the socket's buffer. */
const MAX_SHARING = 16;

export interface Asker {
  onOpen(): void;
  /** Any answer on the line, also to the others' questions. */
  onMessage(message: Buffer): void;
  onError(error: Error): void;
}

export class UdpLine {
  private readonly socket: Socket;
  private readonly askers = new Set<Asker>();
  private opening = true;

  constructor({ host, port }: HostPort) {
    this.socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4')
      .on('error', (error) => this.fail(error))
      .on('message', (message) => this.askers.forEach((asker) => asker.onMessage(message)))
      .on('connect', () => {
        this.opening = false;
        this.askers.forEach((asker) => asker.onOpen());
      });
    this.socket.connect(port, host);
  }

  get hasRoom(): boolean {
    return this.opening && this.askers.size < MAX_SHARING;
  }

  join(asker: Asker): void {
    this.askers.add(asker);
  }

  send(request: Buffer): void {
    this.socket.send(request, (error) => error && this.fail(error));
  }

  leave(asker: Asker): void {
    if (!this.askers.delete(asker) || this.askers.size > 0) return;
    this.opening = false;
    this.socket.close();
  }

  /** The kernel does not say which question an error is about, and it would befall them all. */
  private fail(error: Error): void {
    this.askers.forEach((asker) => asker.onError(error));
  }
}
