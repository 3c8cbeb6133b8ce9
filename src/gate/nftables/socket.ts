/** A netfilter netlink socket. The kernel answers within `send`, so no call here ever waits. */
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';
import { errnoOf, host32, messagesIn, NLMSG_DONE, NLMSG_ERROR, typeOf } from './message.js';

const AF_NETLINK = 16;
const [O_NONBLOCK, O_ASYNC, O_CLOEXEC] = [0o4000, 0o20000, 0o2000000];
const [F_SETFL, F_SETOWN] = [4, 8];
const SOCK_RAW = 3;
const NETLINK_NETFILTER = 12;
const [SOL_SOCKET, SO_RCVBUF, SO_RCVBUFFORCE] = [1, 8, 33];
const [SOL_NETLINK, NETLINK_CAP_ACK] = [270, 10];
const { EAGAIN, ENOBUFS, ENOENT } = constants.errno;

type Transfer = (fd: number, bytes: Buffer, length: number, flags: number) => number;
type SetOption = (fd: number, level: number, name: number, value: Buffer, length: number) => number;

const libc = koffi.load(null);
const socket = libc.func('int socket(int, int, int)') as (...args: [number, number, number]) => number;
const send = libc.func('long send(int, const void *, size_t, int)') as Transfer;
const recv = libc.func('long recv(int, void *, size_t, int)') as Transfer;
const setsockopt = libc.func('int setsockopt(int, int, int, const void *, uint32_t)') as SetOption;
const fcntl = libc.func('int fcntl(int, int, ...)') as (
  fd: number,
  command: number,
  type: 'int',
  value: number,
) => number;
const close = libc.func('int close(int)') as (fd: number) => number;

class NetlinkError extends Error {
  readonly code: string;

  constructor(errno: number) {
    const code = getSystemErrorName(-errno);
    super(`the kernel answered ${code}`);
    this.code = code;
  }
}

export class NetlinkSocket {
  private fd = socket(AF_NETLINK, SOCK_RAW | O_NONBLOCK | O_CLOEXEC, NETLINK_NETFILTER);
  private readonly inbox = Buffer.allocUnsafeSlow(65_536);
  /** Set when the kernel had to discard messages for this socket. */
  overrun = false;

  constructor(receiveBuffer?: number) {
    if (this.fd < 0) throw new NetlinkError(koffi.errno());
    setsockopt(this.fd, SOL_NETLINK, NETLINK_CAP_ACK, host32(1), 4);
    // In a user namespace only the unforced option, with its lower ceiling, is allowed.
    if (receiveBuffer && setsockopt(this.fd, SOL_SOCKET, SO_RCVBUFFORCE, host32(receiveBuffer), 4) < 0) {
      setsockopt(this.fd, SOL_SOCKET, SO_RCVBUF, host32(receiveBuffer), 4);
    }
  }

  /** The next datagram, valid until the next call on this socket. */
  receive(): Buffer | undefined {
    for (;;) {
      const length = recv(this.fd, this.inbox, this.inbox.length, 0);
      if (length >= 0) return this.inbox.subarray(0, length);
      const errno = koffi.errno();
      if (errno === EAGAIN) return undefined;
      if (errno !== ENOBUFS) throw new NetlinkError(errno);
      this.overrun = true;
    }
  }

  /** While this is on, each datagram that arrives raises SIGIO, which ends a process that has no handler. */
  setSignalling(on: boolean): void {
    if (on && fcntl(this.fd, F_SETOWN, 'int', process.pid) < 0) throw new NetlinkError(koffi.errno());
    if (fcntl(this.fd, F_SETFL, 'int', O_NONBLOCK | (on ? O_ASYNC : 0)) < 0)
      throw new NetlinkError(koffi.errno());
  }

  /** Asks for one object. Undefined means that there is none. */
  get(request: Buffer): Buffer | undefined {
    this.send(request);
    const reply = this.receive();
    if (!reply || typeOf(reply) !== NLMSG_ERROR) return reply;
    if (errnoOf(reply) === ENOENT) return undefined;
    throw new NetlinkError(errnoOf(reply));
  }

  /** Sends a change. Only failures are answered, and the first is thrown. */
  change(request: Buffer): void {
    this.send(request);
    let errno = 0;
    for (let reply = this.receive(); reply; reply = this.receive()) {
      if (typeOf(reply) === NLMSG_ERROR) errno ||= errnoOf(reply);
    }
    if (errno) throw new NetlinkError(errno);
  }

  /** Each message is valid until the next is asked for. Read them all, or close the socket. */
  *dump(request: Buffer): Generator<Buffer> {
    this.send(request);
    for (let datagram = this.receive(); datagram; datagram = this.receive()) {
      for (const reply of messagesIn(datagram)) {
        if (typeOf(reply) !== NLMSG_DONE && typeOf(reply) !== NLMSG_ERROR) yield reply;
        else if (errnoOf(reply) === 0 || errnoOf(reply) === ENOENT) return;
        else throw new NetlinkError(errnoOf(reply));
      }
    }
  }

  close(): void {
    if (this.fd >= 0) close(this.fd);
    this.fd = -1;
  }

  private send(request: Buffer): void {
    if (send(this.fd, request, request.length, 0) < 0) throw new NetlinkError(koffi.errno());
  }
}
