/** Tells a secondary that zones have changed (RFC 1996), again and again until it has acknowledged each. */
import { randomInt } from 'node:crypto';
import { createSocket, type Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { isLoopback, parseAddress } from '../../base/net/address.js';
import { formatHostPort } from '../../base/net/host-port.js';
import type { Endpoint } from './endpoint.js';
import { encodeRequest, FLAG, HEADER_BYTES, RCODE, TYPE } from '../../protocols/dns/protocol.js';
import { signRequest, type SignedRequest, type TsigKey } from '../../protocols/dns/tsig.js';

export interface Secondary {
  readonly address: Endpoint;
  readonly key: TsigKey;
}

export interface NotifierOptions {
  /** Where we listen. A secondary takes NOTIFY only from its primary's address. */
  readonly listen: readonly Endpoint[];
  readonly now: () => number;
  readonly onError: (message: string) => void;
  /** The wait doubles from this, up to 64 times as long. */
  readonly firstRetryMs?: number;
}

const OPCODE_NOTIFY = 4 << 11;
const MAX_DOUBLINGS = 6;
/** A lost packet, or a secondary that is restarting, is not worth a line. */
const QUIET_ROUNDS = 2;
/** Zones in flight. Each acknowledgement lets the next one go. */
const WINDOW = 64;

function sourceFor({ host }: Endpoint, listen: readonly Endpoint[]): string | undefined {
  const kind = (text: string): string => `${isIPv6(text)} ${isLoopback(parseAddress(text)!)}`;
  return listen.find((ours) => kind(ours.host) === kind(host))?.host;
}

export class Notifier {
  private pending = new Set<string>();
  private socket: Socket | undefined;
  private timer: NodeJS.Timeout | undefined;
  private problem = '';

  constructor(
    private readonly secondary: Secondary,
    private readonly options: NotifierOptions,
  ) {}

  /** Replaces whatever is still unacknowledged. */
  notify(domains: readonly string[]): void {
    this.pending = new Set(domains);
    this.startRound(0);
  }

  close(): void {
    clearTimeout(this.timer);
    this.socket?.close();
    this.socket = undefined;
  }

  /** Each round has a socket of its own, so a late acknowledgement never counts for a newer change. */
  private startRound(round: number): void {
    const { address } = this.secondary;
    const { listen, onError, firstRetryMs = 1000 } = this.options;
    this.close();
    if (round > QUIET_ROUNDS) {
      const [domain] = this.pending;
      onError(`${formatHostPort(address)} has not taken the NOTIFY for ${domain}: ${this.problem}`);
    }
    this.problem = 'it does not answer. Check that it runs, and that UDP reaches it.';
    this.timer = setTimeout(
      () => this.startRound(round + 1),
      firstRetryMs * 2 ** Math.min(round, MAX_DOUBLINGS),
    );
    const socket = (this.socket = createSocket(isIPv6(address.host) ? 'udp6' : 'udp4'));
    socket.on('error', (error) => (this.problem = `${error.message}. Check dns.secondaries.`));
    socket.on('connect', () => this.exchange(socket));
    socket.bind({ address: sourceFor(address, listen), port: 0 }, () =>
      socket.connect(address.port, address.host),
    );
  }

  private exchange(socket: Socket): void {
    const waiting = this.pending.size;
    const queue = [...this.pending].values();
    const sent = new Map<number, SignedRequest & { domain: string }>();
    let id = randomInt(0x10000);

    const sendNext = (): void => {
      const domain = queue.next().value;
      if (domain === undefined) return;
      id = (id + 1) & 0xffff;
      const request = encodeRequest(id, OPCODE_NOTIFY | FLAG.AA, domain, TYPE.SOA);
      const signed = signRequest(request, this.secondary.key, this.options.now());
      sent.set(id, { ...signed, domain });
      socket.send(signed.message);
    };

    socket.on('message', (response) => {
      const request = response.length >= HEADER_BYTES && sent.get(response.readUInt16BE(0));
      if (!request) return;
      sent.delete(response.readUInt16BE(0));
      const rcode = response.readUInt16BE(2) & 0xf;
      const refusal = `it answers with code ${rcode}. Give it this zone, with us as its primary.`;
      const problem =
        request.checkResponse(response, this.options.now()) ??
        (rcode === RCODE.NOERROR ? undefined : refusal);
      if (problem) this.problem = problem;
      else this.pending.delete(request.domain);
      if (this.pending.size === 0) this.close();
      else sendNext();
    });
    for (let count = Math.min(waiting, WINDOW); count > 0; count--) sendNext();
  }
}
