/** `mxfallback/milter`: a server for the milter protocol of Sendmail and Postfix. See docs/library.md. */
export { ServerError, type Limits, type ServerErrorCode } from '../socket/connection.js';
export type { Endpoint } from '../../base/net/listen.js';
export { normalizeAddress } from './packet.js';
export { DEFAULT_LIMITS, MilterServer } from './server.js';
export type * from './types.js';
