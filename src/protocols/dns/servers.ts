/** Puts a question to the resolvers in their order, until one answers it. */
import type { HostPort } from '../../base/net/host-port.js';
import type { Question } from './answer.js';
import { Channel, CLOSED, TIMED_OUT } from './channel.js';
import type { Lookup } from './lookup.js';
import { systemServers } from './system-servers.js';

/** For each resolver. A query that another has answered still counts, until it ends too. */
export const MAX_IN_FLIGHT = 512;
/** Short enough that the next resolver can answer within a stage's deadline. */
const MAX_HEAD_START = 1000;
export const NO_ROOM = 'too many lookups at once';

export interface ResolverOptions {
  /** Default: the system's. */
  readonly servers?: readonly HostPort[] | undefined;
  /** For one lookup, retries included, in milliseconds. */
  readonly timeout: number;
}

interface Server {
  readonly channel: Channel;
  inFlight: number;
  /** How many questions have ended in another way than a time-out. */
  responses: number;
  /** It let its head start pass, and has responded to nothing since. */
  silent: boolean;
  probing: boolean;
}

export class Servers {
  private readonly servers: readonly Server[];
  private readonly timeout: number;
  private readonly headStart: number;
  private closed = false;

  constructor(options: ResolverOptions) {
    const fresh = { inFlight: 0, responses: 0, silent: false, probing: false };
    this.servers = (options.servers ?? systemServers()).map((address) => ({
      channel: new Channel(address, options.timeout),
      ...fresh,
    }));
    this.timeout = options.timeout;
    this.headStart = Math.min(MAX_HEAD_START, this.timeout / (this.servers.length + 1));
  }

  /** Ends within the time-out. If all resolvers fail, the cause is that of the first to do so. */
  ask(question: Question): Promise<Lookup> {
    const waiting = this.inOrder(question);
    let unfailed = waiting.length;
    let failure: Lookup | undefined;
    return new Promise((resolve) => {
      let turn: NodeJS.Timeout | undefined;
      const deadline = setTimeout(end, this.timeout, { kind: 'failed', cause: TIMED_OUT }).unref();
      function end(result: Lookup): void {
        waiting.length = 0;
        clearTimeout(turn);
        clearTimeout(deadline);
        resolve(result);
      }
      const askNext = (): void => {
        const server = waiting.shift();
        if (!server) return;
        const { responses } = server;
        clearTimeout(turn);
        const passOn = (): void => {
          if (server.responses === responses) server.silent = true;
          askNext();
        };
        if (this.servers.length > 1) turn = setTimeout(passOn, this.headStart).unref();
        void this.send(server, question).then((result) => {
          if (result.kind !== 'failed') return end(result);
          failure ??= result;
          return --unfailed === 0 ? end(failure) : askNext();
        });
      };
      askNext();
    });
  }

  close(): void {
    this.closed = true;
    for (const { channel } of this.servers) channel.cancel();
  }

  /** Silent resolvers go last. Each gets one copy of a question at a time, so that its return is noticed. */
  private inOrder(question: Question): Server[] {
    const heard = this.servers.filter(({ silent }) => !silent);
    const silent = this.servers.filter(({ silent }) => silent);
    for (const server of heard.length > 0 ? silent : []) {
      if (server.probing) continue;
      server.probing = true;
      void this.send(server, question).then(() => (server.probing = false));
    }
    return [...heard, ...silent];
  }

  private async send(server: Server, question: Question): Promise<Lookup> {
    if (this.closed) return { kind: 'failed', cause: CLOSED };
    if (server.inFlight >= MAX_IN_FLIGHT) return { kind: 'failed', cause: NO_ROOM };
    server.inFlight++;
    const result = await server.channel.ask(question);
    server.inFlight--;
    if (result.kind !== 'failed' || result.cause !== TIMED_OUT) {
      server.responses++;
      server.silent = false;
    }
    return result;
  }
}
