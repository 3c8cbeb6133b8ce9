/**
 * Asks one resolver: by UDP, and by TCP if the answer does not fit. Each question has a random id and a
 * fresh port (RFC 5452 9.2). Node's resolver is not used: it will not ask for a name such as
 * `a+b.example.org`, which SPF's macros make.
 */
import { randomInt } from 'node:crypto';
import { connect } from 'node:net';
import { codeOf, messageOf } from '../../base/errors.js';
import type { HostPort } from '../../base/net/host-port.js';
import { isTruncated, MALFORMED, type Question, rcodeOf, readAnswer, respondsTo } from './answer.js';
import type { Lookup } from './lookup.js';
import { CLASS, FLAG, RCODE, TYPE, words } from './protocol.js';
import { type Asker, UdpLine } from './udp-line.js';

export const TIMED_OUT = 'timed out';
export const CLOSED = 'the resolver is closed';
/** A question is sent this often within the time-out, in case a packet is lost. */
const TRIES = 3;
/** Fits any path without fragments. */
const UDP_BYTES = 1232;
const OPT = Buffer.concat([Buffer.of(0), words(TYPE.OPT, UDP_BYTES, 0, 0, 0)]);
/** Precedes each message over TCP. */
const LENGTH_BYTES = 2;

function failure(error: unknown): Lookup {
  const code = codeOf(error);
  const cause = code === 'ECONNREFUSED' ? 'no resolver can be reached' : (code ?? messageOf(error));
  return { kind: 'failed', cause };
}

/** One question, from its first packet to its one result. */
class Exchange {
  private id = 0;
  private ended = false;
  /** Frees the socket in use. */
  private release: (() => void) | undefined;
  private readonly deadline: NodeJS.Timeout;

  constructor(
    private readonly server: HostPort,
    private readonly udp: () => UdpLine,
    private readonly question: Question,
    private readonly timeout: number,
    private readonly report: (result: Lookup) => void,
  ) {
    this.deadline = setTimeout(() => this.end({ kind: 'failed', cause: TIMED_OUT }), timeout);
    this.byUdp(true);
  }

  end(result: Lookup): void {
    if (this.ended) return;
    this.ended = true;
    clearTimeout(this.deadline);
    this.release?.();
    this.report(result);
  }

  private request(edns: boolean): Buffer {
    const { name, type } = this.question;
    this.id = randomInt(0x10000);
    return Buffer.concat([
      words(this.id, FLAG.RD, 1, 0, 0, Number(edns)),
      Buffer.from(name, 'latin1'),
      words(TYPE[type], CLASS.IN),
      ...(edns ? [OPT] : []),
    ]);
  }

  private byUdp(edns: boolean): void {
    this.release?.();
    const [request, line] = [this.request(edns), this.udp()];
    let again: NodeJS.Timeout | undefined;
    const send = (tries: number): void => {
      if (tries > 1) again = setTimeout(send, this.timeout / TRIES, tries - 1);
      line.send(request);
    };
    const asker: Asker = {
      onOpen: () => send(TRIES),
      onError: (error) => this.end(failure(error)),
      onMessage: (message) => {
        if (!respondsTo(message, this.id, this.question)) return;
        if (isTruncated(message)) this.byTcp();
        // RFC 6891 7: so answers a server that does not know EDNS.
        else if (edns && rcodeOf(message) === RCODE.FORMERR) this.byUdp(false);
        else this.end(readAnswer(message, this.question));
      },
    };
    this.release = () => {
      clearTimeout(again);
      line.leave(asker);
    };
    line.join(asker);
  }

  /** Holds one message at most, which its length field bounds at 64 KiB. */
  private byTcp(): void {
    this.release?.();
    const request = this.request(false);
    const socket = connect(this.server.port, this.server.host);
    this.release = () => socket.destroy();
    let received = Buffer.alloc(0);
    socket.on('error', (error) => this.end(failure(error)));
    socket.on('close', () => this.end({ kind: 'failed', cause: 'the resolver hung up' }));
    socket.on('data', (chunk) => {
      received = Buffer.concat([received, chunk]);
      const end = received.length < LENGTH_BYTES ? Infinity : LENGTH_BYTES + received.readUInt16BE(0);
      if (received.length < end) return;
      const message = received.subarray(LENGTH_BYTES, end);
      const whole = respondsTo(message, this.id, this.question) && !isTruncated(message);
      this.end(whole ? readAnswer(message, this.question) : MALFORMED);
    });
    socket.write(Buffer.concat([words(request.length), request]));
  }
}

export class Channel {
  private readonly open = new Set<Exchange>();
  private line: UdpLine | undefined;
  private readonly udp = (): UdpLine =>
    this.line?.hasRoom ? this.line : (this.line = new UdpLine(this.server));

  constructor(
    private readonly server: HostPort,
    private readonly timeout: number,
  ) {}

  /** Never rejects, and ends within the time-out. */
  ask(question: Question): Promise<Lookup> {
    return new Promise((resolve) => {
      const exchange = new Exchange(this.server, this.udp, question, this.timeout, (result) => {
        this.open.delete(exchange);
        resolve(result);
      });
      this.open.add(exchange);
    });
  }

  cancel(): void {
    for (const exchange of this.open) exchange.end({ kind: 'failed', cause: CLOSED });
  }
}
