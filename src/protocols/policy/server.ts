/**
 * A Postfix policy service. Each request gets exactly one `action=` line, in order: the handler's, or DUNNO
 * where the handler fails. A malformed request gets no reply and a disconnect, as the protocol asks.
 */
import {
  INCOMPLETE,
  isThenable,
  ServerError,
  type Connection,
  type Limits,
  type Protocol,
} from '../socket/connection.js';
import { ProtocolServer, type ServerOptions } from '../socket/server.js';
import { parseRequest, type PolicyRequest } from './request.js';

/** Returns an access(5) action, such as `DUNNO` or `DEFER_IF_PERMIT Try later`. */
export type PolicyHandler = (request: PolicyRequest) => string | Promise<string>;

export interface PolicyServerOptions extends ServerOptions {
  readonly handler: PolicyHandler;
}

export const DEFAULT_LIMITS: Limits = Object.freeze({
  maxRequestBytes: 64 * 1024,
  maxConnections: 4096,
  stallMs: 30_000,
  // Postfix closes an idle connection after 300 s, and should be the one to do it.
  idleMs: 600_000,
  // Postfix waits 100 s.
  handlerMs: 30_000,
});

const DUNNO = 'action=DUNNO\n\n';
const TERMINATOR = Buffer.from('\n\n');
const MAX_ACTION_CHARS = 2000;
const CONTROLS = /\p{Cc}+/gu;

export class PolicyProtocol implements Protocol {
  /** How much of an incomplete request has been searched for its end. */
  #searched = 0;

  constructor(
    private readonly connection: Connection,
    private readonly handler: PolicyHandler,
  ) {}

  consume(data: Buffer, start: number): number {
    const end = data.indexOf(TERMINATOR, start + this.#searched);
    const next = end < 0 ? data.length + 1 : end + TERMINATOR.length;
    const { maxRequestBytes } = this.connection.limits;
    if (next - start > maxRequestBytes) {
      throw new ServerError(
        'oversized',
        `a policy request exceeds ${maxRequestBytes} bytes (limits.maxRequestBytes)`,
      );
    }
    if (end < 0) {
      this.#searched = data.length - start - 1;
      return INCOMPLETE;
    }
    this.#searched = 0;
    const request = parseRequest(data.toString('utf8', start, end));
    try {
      const action = this.handler(request);
      if (isThenable(action)) this.connection.wait('the handler', action, this.#answer, this.#pass);
      else this.#answer(action);
    } catch (error) {
      this.connection.reportFailure('the handler', error);
      this.#pass();
    }
    return next;
  }

  readonly #pass = (): void => this.connection.send(DUNNO);

  readonly #answer = (action: unknown): void => {
    if (action === 'DUNNO') return this.#pass();
    const line =
      typeof action === 'string' && action.slice(0, MAX_ACTION_CHARS).replace(CONTROLS, ' ').trim();
    if (line) return this.connection.send(`action=${line}\n\n`);
    this.connection.report('handler', "the handler returned no action. Return 'DUNNO' for no opinion.");
    this.#pass();
  };
}

export class PolicyServer extends ProtocolServer {
  constructor(options: PolicyServerOptions) {
    if (typeof options.handler !== 'function') throw new TypeError('options.handler must be a function');
    super(options, DEFAULT_LIMITS, (connection) => new PolicyProtocol(connection, options.handler));
  }
}

/** The same with a handler of its own for each connection. */
export function policyServerFor(newHandler: () => PolicyHandler, options: ServerOptions): ProtocolServer {
  return new ProtocolServer(
    options,
    DEFAULT_LIMITS,
    (connection) => new PolicyProtocol(connection, newHandler()),
  );
}
