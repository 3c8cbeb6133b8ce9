import type { Config } from '../../config/schema.js';
import type { Verdict } from '../../base/verdict.js';
import type { Peer } from '../types.js';

export const HEADER_NAME = 'X-MXFallback';

/** RFC 6409 and RFC 8314. */
const SUBMISSION_PORTS = [587, 465];

/**
 * Mail from the site's own users may leave it, and must not tell where they are, nor the site's inner
 * addresses. So it names no client, and the server only if DNS does too.
 */
export function disclosed({ reason }: Verdict, peer: Peer, config: Config): Pick<Peer, 'client' | 'server'> {
  const { client, server, serverPort = 0 } = peer;
  const submitted = serverPort !== config.gate.port && SUBMISSION_PORTS.includes(serverPort);
  if (reason !== 'authenticated' && reason !== 'local' && !submitted) return peer;
  const published = config.mx.some(({ addresses }) => addresses.some(({ text }) => text === server?.text));
  return published && server?.text !== client?.text ? { server } : {};
}

/** Made of our own words, parsed addresses and a checked host name: nothing in it is a sender's text. */
export function headerValue(
  { result, reason }: Verdict,
  { client, server }: Pick<Peer, 'client' | 'server'>,
  host: string,
  { tags, evidence }: { readonly tags: readonly string[]; readonly evidence?: string },
): string {
  const clientPart = client ? `; client=${client.text}` : '';
  const tagPart = tags.length > 0 ? `; tags=${tags.join()}` : '';
  return `${result}; reason=${reason}${clientPart}${server ? `; mx=${server.text}` : ''}; host=${host}${evidence ? `; evidence=${evidence}` : ''}${tagPart}`;
}
