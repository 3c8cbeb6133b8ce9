/** `mxfallback/policy`: a server for Postfix's policy delegation protocol. See docs/library.md. */
export { ServerError, type Limits, type ServerErrorCode } from '../socket/connection.js';
export type { Endpoint } from '../../base/net/listen.js';
export type { PolicyAttribute, PolicyRequest } from './request.js';
export { DEFAULT_LIMITS, PolicyServer, type PolicyHandler, type PolicyServerOptions } from './server.js';
