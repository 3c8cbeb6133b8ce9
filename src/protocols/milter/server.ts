/** A mail filter that Postfix and Sendmail connect to, at protocol versions 2 to 6. */
import type { Limits } from '../socket/connection.js';
import { ProtocolServer } from '../socket/server.js';
import { checkOptions } from './negotiate.js';
import { MilterProtocol } from './protocol.js';
import type { MilterServerOptions } from './types.js';

export const DEFAULT_LIMITS: Limits = Object.freeze({
  // Body chunks stop at 64 KiB, but Postfix sends a header whole, up to its header_size_limit.
  maxRequestBytes: 1024 * 1024,
  maxConnections: 4096,
  // Postfix may send half a packet, and then nothing for as long as its client idles.
  stallMs: 7_200_000,
  // The MTA is silent for as long as its client takes to upload a message.
  idleMs: 7_200_000,
  // Sendmail waits 10 s for a reply by default, and Postfix 30 s.
  handlerMs: 9_000,
});

export class MilterServer extends ProtocolServer {
  constructor(options: MilterServerOptions) {
    checkOptions(options);
    super(options, DEFAULT_LIMITS, (connection) => new MilterProtocol(connection, options));
  }
}
